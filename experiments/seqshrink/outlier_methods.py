"""The detectors that `outliers` compares, and the settings from which each one's best is chosen."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from itertools import product
from typing import Any
from unittest.mock import patch

import numpy as np
from sklearn.ensemble import IsolationForest
from sklearn.exceptions import ConvergenceWarning
from sklearn.mixture import GaussianMixture
from sklearn.neighbors import NearestNeighbors
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MinMaxScaler, StandardScaler

from experiments.descent import Setting
from seqshrink import StreamingDetector
from seqshrink.mixture.settings import PURPOSES, Purpose

# What the detector's search tries, with full and with diagonal covariances alike. All but
# `max_components` are constants of the package: see `altered`.
MOVES: list[Setting] = [
    {"max_components": 16},
    {"max_components": 256},
    {"structure.CELL_ROWS": 6},
    {"structure.CELL_ROWS": 24},
    {"structure.FEW_CELLS": 16},
    {"price": 0.0},
    {"price": -8.0},
    {"naming": 0.05},
    {"naming": 1.0},
    {"blur": 0.25},
    {"blur": 2.0},
    {"factors": [1.0]},
    {"factors": [1.0, 1 / 3]},
    {"factors": [1 / 3, 1 / 9, 1 / 27]},
    {"anomaly_score.PENALTY": 0.2},
    {"anomaly_score.PENALTY": 1.0},
    {"prior_rows": 1},
    {"prior_rows": 25},
    {"units.WIDE": 20},
    {"units.WIDE": 1000},
]


@dataclass(frozen=True)
class Method:
    """`fit(rows, seed, **setting)` gives a model whose `score_samples` is high for normal rows."""

    fit: Callable[..., Any]
    settings: list[Setting]  # the best of these is taken,
    moves: tuple[Setting, ...] = ()  # or else the first, with those of these changes that help


def grid(**choices: tuple[Any, ...]) -> list[Setting]:
    return [dict(zip(choices, values, strict=True)) for values in product(*choices.values())]


@contextmanager
def altered(setting: Setting) -> Iterator[Setting]:
    """Give the package's constants the values that the setting names, and yield the rest of it."""
    purpose = {name: value for name, value in setting.items() if name in Purpose._fields}
    usual = PURPOSES["outliers"].shrinkage
    shrinkage = {name: value for name, value in setting.items() if name in usual._fields}
    purpose["shrinkage"] = usual._replace(**shrinkage)
    constants = {name: value for name, value in setting.items() if "." in name}
    with ExitStack() as stack:
        stack.enter_context(patch.dict(PURPOSES, outliers=PURPOSES["outliers"]._replace(**purpose)))
        for name, value in constants.items():
            stack.enter_context(patch(f"seqshrink.mixture.{name}", value))
        yield {name: setting[name] for name in setting.keys() - (purpose | shrinkage | constants)}


def streaming(
    rows: np.ndarray, seed: int, batch: int = 1000, sort: bool = False, **setting: Any
) -> StreamingDetector:
    if sort:
        rows = rows[rows[:, rows.std(axis=0).argmax()].argsort(kind="stable")]
    detector = StreamingDetector(random_state=seed, **setting)
    for start in range(0, len(rows), batch):
        detector.partial_fit(rows[start : start + batch])
    return detector


class Neighbours:
    """Minus the distance to the k-th nearest training row."""

    def __init__(self, rows: np.ndarray, seed: int, k: int, standardise: bool) -> None:
        self.scaler = StandardScaler(with_std=standardise).fit(rows)
        self.index = NearestNeighbors(n_neighbors=k).fit(self.scaler.transform(rows))

    def score_samples(self, rows: np.ndarray) -> np.ndarray:
        return -self.index.kneighbors(self.scaler.transform(rows))[0][:, -1]


def forest(rows: np.ndarray, seed: int, trees: int, samples: int) -> IsolationForest:
    size = min(samples, len(rows))
    return IsolationForest(n_estimators=trees, max_samples=size, random_state=seed).fit(rows)


def batch_mixture(rows: np.ndarray, seed: int, most: int, ridge: float, standardise: bool) -> Any:
    """Batch EM, with no more components than leave each 15 rows, or half as many as columns."""
    count = max(1, min(most, len(rows) // max(15, rows.shape[1] // 2)))
    variance = 1.0 if standardise else rows.var(axis=0).mean()
    mixture = GaussianMixture(count, reg_covar=ridge * variance, max_iter=30, random_state=seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        return make_pipeline(StandardScaler(with_std=standardise), mixture).fit(rows)


class HalfSpaceTrees:
    """river's detector. It needs columns in [0, 1], and one full window before it scores."""

    def __init__(self, rows: np.ndarray, seed: int, trees: int, height: int, window: int) -> None:
        from river import anomaly

        self.scaler = MinMaxScaler().fit(rows)
        self.trees = anomaly.HalfSpaceTrees(trees, height, min(window, len(rows)), seed=seed)
        for row in self.records(rows):
            self.trees.learn_one(row)

    def records(self, rows: np.ndarray) -> list[dict[int, float]]:
        return [dict(enumerate(row)) for row in self.scaler.transform(rows).tolist()]

    def score_samples(self, rows: np.ndarray) -> np.ndarray:
        return -np.array([self.trees.score_one(row) for row in self.records(rows)])


METHODS = {
    "StreamingDetector": Method(streaming, [{}]),
    "StreamingDetector, searched": Method(streaming, [{}], tuple(MOVES)),
    "StreamingDetector, diagonal": Method(streaming, [{"covariance": "diagonal"}]),
    "StreamingDetector, diagonal, searched": Method(
        streaming, [{"covariance": "diagonal"}], tuple(MOVES)
    ),
    "k-NN, k = 5, standardised": Method(Neighbours, grid(k=(5,), standardise=(True,))),
    "k-NN, tuned": Method(Neighbours, grid(k=(1, 2, 5, 10, 20), standardise=(True, False))),
    "IsolationForest, defaults": Method(forest, grid(trees=(100,), samples=(256,))),
    "IsolationForest, tuned": Method(forest, grid(trees=(100, 300), samples=(256, 1024, 4096))),
    "GaussianMixture, tuned": Method(
        batch_mixture,
        grid(most=(1, 8, 32, 64), ridge=(1e-3, 1e-2, 1e-1), standardise=(True,))
        + grid(most=(1,), ridge=(1e-2, 1e-1, 1.0), standardise=(False,)),
    ),
    "HalfSpaceTrees, tuned": Method(
        HalfSpaceTrees, grid(trees=(25,), height=(5, 8, 11), window=(250, 1000))
    ),
}
# The same detector, fed in other ways.
FEEDS: dict[str, Setting] = {
    "batches of 1,000": {},
    "batches of 32": {"batch": 32},
    "single rows": {"batch": 1},
    "sorted by a column, batches of 32": {"batch": 32, "sort": True},
}
