"""A network in memory, and the ways in which it has been used."""

import hashlib
import threading
from functools import lru_cache, partial
from typing import Any

import torch

from destin.backbones.embedding import Embedder
from destin.backbones.hooks import Size
from destin.backbones.preprocessing import Preprocessing
from destin.backbones.sources import SourcedNetwork
from destin.backbones.taps import FormerTaps, Taps

_SIZES_KEPT = 4


class Loaded:
    """Hold `lock` while `taps` or `embedder` or their results run: hooks belong to the network."""

    def __init__(self, source: SourcedNetwork, name: str) -> None:
        if isinstance(network := source.network, torch.jit.ScriptModule):
            raise ValueError(f"the backbone {name} is TorchScript, which hides its layers")
        self.source, self.name, self.lock = source, name, threading.Lock()
        weights = network.state_dict()
        # transformers fills a pooler at random where a classifier's weights have none.
        used = {key: value for key, value in weights.items() if "pooler." not in key}
        self.digest = _digest(used)
        self.former_digest = self.digest if len(used) == len(weights) else _digest(weights)
        self.taps = lru_cache(_SIZES_KEPT)(partial(_taps, network, name))
        self.embedder = lru_cache(_SIZES_KEPT)(partial(Embedder, network, name))


def _taps(
    network: Any, name: str, preprocessing: Preprocessing | None, shape: Size, scale: float
) -> Taps:
    if preprocessing is None:
        return FormerTaps(network, name, shape)
    return Taps(network, name, preprocessing, shape, scale)


def _digest(weights: dict[str, Any]) -> str:
    digest = hashlib.sha256()
    for name, value in weights.items():
        if isinstance(value, torch.Tensor) and value.ndim:
            digest.update(name.encode() + value.numpy().tobytes())
    return digest.hexdigest()
