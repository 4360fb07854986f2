"""Winner-take-all clustering: the steps that destin's nodes and the streaming mixture share."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from seqshrink.bank.diagonal import DiagonalUpdater
from seqshrink.updater import ShrinkageUpdater

Member = ShrinkageUpdater | DiagonalUpdater
# What a block of rows tells each member that has any: moments, or the rows where order matters.
Summary = dict[int, Any]

SEED_ROWS = 4000  # k-means++ looks at this many


def seed_owners(
    rows: np.ndarray, count: int, seed: int, weights: np.ndarray | None = None
) -> np.ndarray:
    """Place up to `count` seeds by k-means++, and return the nearest one of each row."""
    from sklearn.cluster import kmeans_plusplus  # a plain updater must not load scikit-learn

    stride = -(-len(rows) // SEED_ROWS)
    seeds, _ = kmeans_plusplus(
        rows[::stride],
        min(count, len(rows), SEED_ROWS // 2),
        sample_weight=None if weights is None else weights[::stride],
        random_state=seed,
        n_local_trials=1,
    )
    return nearest(rows, seeds)


def nearest(rows: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """The index of each row's nearest centre, by Euclidean distance."""
    return ((centres * centres).sum(axis=1) - 2 * rows @ centres.T).argmin(axis=1)


def places(owners: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """Each owner that has rows, with the indices of its rows in their order."""
    order = np.argsort(owners, kind="stable")
    present, starts = np.unique(owners[order], return_index=True)
    return zip(present.tolist(), np.split(order, starts[1:]), strict=False)


def summarise(
    model: Member, rows: np.ndarray, owners: np.ndarray, weights: np.ndarray | None = None
) -> Summary:
    """Statistics of each owner's rows, for members with the settings of `model`."""
    if isinstance(model, ShrinkageUpdater) and model._options.inverse != "exact":
        return {owner: rows[own] for owner, own in places(owners)}
    return {
        owner: model._summarise(rows[own], None if weights is None else weights[own])
        for owner, own in places(owners)
    }


def log_joint(sizes: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """log(share · density) + ½p·log 2π, from QDA scores (K, n): distance plus log-determinant."""
    return np.log(sizes / sizes.sum())[:, None] - 0.5 * scores


def log_mixture(joint: np.ndarray, width: int) -> np.ndarray:
    """Each sample's log-density under the whole mixture, from `log_joint`."""
    best = joint.max(axis=0)
    return best + np.log(np.exp(joint - best).sum(axis=0)) - 0.5 * width * np.log(2 * np.pi)
