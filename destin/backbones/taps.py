"""Find the middle layers of any network by watching one image go through, and read them."""

import hashlib
import math
import threading
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from typing import Any

import numpy as np
import torch

STRIDES = (4, 8, 16)  # of a convolutional network's maps; deeper ones know too much of ImageNet
DEPTHS = (1 / 3, 2 / 3)  # of a transformer's blocks
USUAL_SIDE = 224  # for a network that accepts only the size it was trained at
_MEAN, _STD = (0.485, 0.456, 0.406), (0.229, 0.224, 0.225)  # ImageNet's
_LEAST_BLOCKS = 3

Seen = dict[str, torch.Tensor]  # outputs by the name of their module, in the order they came


class _Enough(Exception):
    """Stops a network once the last wanted layer has answered."""


class Tapped:
    """A network with the layers that serve as features. Calls from several threads take turns."""

    def __init__(self, network: torch.nn.Module, name: str, shape: tuple[int, int]) -> None:
        if isinstance(network, torch.jit.ScriptModule):
            raise ValueError(f"the backbone {name} is TorchScript, which hides its layers")
        self.digest = _digest(network)
        self._network, self._lock = network, threading.Lock()
        settings = getattr(network, "pretrained_cfg", None) or {}
        self._mean = torch.tensor(settings.get("mean", _MEAN))[:, None, None]
        self._std = torch.tensor(settings.get("std", _STD))[:, None, None]
        patch, failure = _patch_side(network), None
        for self._size in _sizes(shape, patch, settings):
            try:
                seen = self._run(np.zeros((*shape, 3), np.float32), None)
                break
            except Exception as error:  # networks refuse a size in many ways
                failure = failure or error
        else:
            raise ValueError(f"the backbone {name} fails on a colour image: {failure}") from failure
        self._grid = self._size[0] // patch, self._size[1] // patch
        self._layers = _blocks(seen, math.prod(self._grid)) or _stages(seen, self._size)
        if not self._layers:
            raise ValueError(f"the backbone {name} has no layer that gives a map of the image")

    def __call__(self, image: np.ndarray) -> list[np.ndarray]:
        seen = self._run(image, self._layers)
        maps = [self._as_map(seen[layer][0]).numpy() for layer in self._layers]
        if not all(np.isfinite(values).all() for values in maps):
            raise ValueError("the backbone gives NaN or infinity; check its weights")
        return maps

    def _as_map(self, output: torch.Tensor) -> torch.Tensor:
        if output.ndim == 2:  # tokens, of which the first may stand for the whole image
            tokens = torch.nn.functional.layer_norm(output, output.shape[1:])
            return tokens[-math.prod(self._grid) :].T.reshape(-1, *self._grid)
        return output if _stride(output.shape[1:], self._size) else output.permute(2, 0, 1)

    def _run(self, image: np.ndarray, layers: list[str] | None) -> Seen:
        """The outputs of these layers, or of all that are called once."""
        seen: Seen = {}
        calls: Counter[str] = Counter()

        def listener(name: str) -> Callable[..., None]:
            def listen(_module: Any, _inputs: Any, output: Any) -> None:
                output = output[0] if isinstance(output, tuple | list) and output else output
                if isinstance(output, torch.Tensor):
                    calls[name] += 1
                    seen[name] = output.clone() if layers else output.to("meta")
                if layers and len(seen) == len(layers):
                    raise _Enough

            return listen

        with self._lock, torch.inference_mode(), ExitStack() as hooks, suppress(_Enough):
            for name, module in self._network.named_modules():
                if layers is None or name in layers:
                    hooks.enter_context(module.register_forward_hook(listener(name)))
            self._network(self._prepared(image))
        return {name: output for name, output in seen.items() if calls[name] == 1}

    def _prepared(self, image: np.ndarray) -> torch.Tensor:
        colour = image if image.shape[2] == 3 else image.mean(axis=2, keepdims=True)
        batch = (torch.tensor(colour).permute(2, 0, 1)[None] - self._mean) / self._std
        if self._size != image.shape[:2]:
            batch = torch.nn.functional.interpolate(
                batch, self._size, mode="bilinear", antialias=True
            )
        return batch.contiguous()


def _digest(network: torch.nn.Module) -> str:
    digest = hashlib.sha256()
    for name, value in network.state_dict().items():
        if isinstance(value, torch.Tensor) and value.ndim:
            digest.update(name.encode() + value.numpy().tobytes())
    return digest.hexdigest()


def _patch_side(network: torch.nn.Module) -> int:
    """The side of a transformer's patches, which its first convolution cuts, or else 1."""
    first = next((m for m in network.modules() if isinstance(m, torch.nn.Conv2d)), None)
    return first.stride[0] if first and first.stride == first.kernel_size else 1


def _sizes(shape: tuple[int, int], patch: int, settings: dict) -> Iterator[tuple[int, int]]:
    yield patch * max(round(shape[0] / patch), 1), patch * max(round(shape[1] / patch), 1)
    _, height, width = settings.get("input_size", (3, USUAL_SIDE, USUAL_SIDE))
    yield height, width


def _blocks(seen: Seen, cells: int) -> list[str]:
    """Two of a transformer's numbered blocks, or none for another network."""
    stacks: dict[str, list[str]] = {}
    for name, output in seen.items():
        if output.ndim == 3 and cells <= output.shape[1] <= cells + 8 and name[-1:].isdigit():
            stacks.setdefault(name.rstrip("0123456789"), []).append(name)
    stack = min(stacks.values(), key=lambda names: (names[0].count("."), -len(names)), default=[])
    is_deep = len(stack) >= _LEAST_BLOCKS
    return [stack[round(depth * len(stack)) - 1] for depth in DEPTHS] if is_deep else []


def _stages(seen: Seen, size: tuple[int, int]) -> list[str]:
    """For each of `STRIDES`, the last whole stage whose output has it; or else the last map."""
    strides = {
        name: _stride(output.shape[2:], size) or _stride(output.shape[1:3], size)
        for name, output in seen.items()
        if output.ndim == 4
    }
    last = []
    for stride in STRIDES:
        # A part of the next stage may still have this stride, but it lies deeper than a stage.
        names = [name for name, own in strides.items() if own == stride]
        deeper = [name for name, own in strides.items() if own == 2 * stride]
        depth = max(min((name.count(".") for name in part), default=0) for part in (names, deeper))
        last += [name for name in names if name.count(".") <= depth][-1:]
    return last or [name for name, stride in strides.items() if stride][-1:]


def _stride(sides: torch.Size, size: tuple[int, int]) -> int:
    """The power of two by which a map of these sides is smaller than the image, or else 0."""
    for stride in (1, 2, 4, 8, 16, 32):
        pairs = zip(sides, size, strict=True)
        if all(abs(side * stride / whole - 1) < 0.25 for side, whole in pairs):
            return stride
    return 0
