"""The product's read-outs on cached features, by the steps that training takes."""

import base64
from collections.abc import Sequence
from dataclasses import dataclass, replace
from operator import add
from typing import Any

import numpy as np

from destin import Destin
from destin.hierarchy.network import Network
from destin.readouts import readout_of
from destin.readouts.protocol import Encoder, Readout, Statistics
from destin.threads import pieces
from destin.training.steps import SHARD_IMAGES
from experiments.destin.readouts.features import Features


class Pool:
    """The training and validation images as one set, which is read from disk piece by piece."""

    def __init__(self, features: Features) -> None:
        (self._first, labels), (self._second, more) = map(features.of, ("train", "validation"))
        self.labels = np.concatenate([labels, more])

    def __getitem__(self, indices: np.ndarray) -> np.ndarray:
        rows = np.empty((len(indices), self._first.shape[1]), np.float32)
        early = indices < len(self._first)
        rows[early] = self._first[indices[early]]
        rows[~early] = self._second[indices[~early] - len(self._first)]
        return rows


@dataclass(frozen=True)
class Top:
    """One read-out on one hierarchy. `kind` is "ridge", or the class nodes' covariance."""

    network: Network

    @classmethod
    def of(cls, hierarchy: Destin, kind: str) -> "Top":
        network = hierarchy._model.network
        changes: dict[str, Any] = {} if kind == "ridge" else {"readout": "qda", "covariance": kind}
        return cls(replace(network, design=replace(network.design, **changes)))

    @property
    def readout(self) -> Readout:
        return readout_of(self.network.design)

    def encoder(self, pool: Pool | np.ndarray, among: np.ndarray) -> Encoder:
        order = np.random.default_rng(self.network.seed).permutation(among)
        count = min(self.readout.sample_size(self.network), self.network.design.max_images)
        return self.readout.encoder(self.network, pool[order[:count]])

    def predictor(self, statistics: Statistics) -> Any:
        return self.readout.predictor(self.network, statistics)


def statistics_of(
    tops: Sequence[Top], encoder: Encoder, pool: Pool, chosen: np.ndarray
) -> list[Statistics]:
    labels, count = pool.labels[chosen], int(pool.labels.max()) + 1
    sums: list[Statistics] = []
    for part in pieces(len(chosen), SHARD_IMAGES):
        shard = encoder.apply(pool[chosen[part]]), labels[part], count, None
        new = [top.readout.statistics(top.network, *shard) for top in tops]
        sums = list(map(add, sums, new)) if sums else new
    return sums


def outcome(correct: np.ndarray) -> dict[str, Any]:
    """The accuracy, and which test images were right, for paired tests."""
    bits = base64.b64encode(np.packbits(correct).tobytes()).decode()
    return {"accuracy": round(float(correct.mean()), 5), "tested": len(correct), "correct": bits}
