"""Winner-take-all clustering: the steps that destin's nodes and the streaming mixture share."""

from collections.abc import Iterator

import numpy as np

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


def nearest(rows: np.ndarray, centres: np.ndarray, weights: np.ndarray | float = 1.0) -> np.ndarray:
    """The index of each row's nearest centre, by Euclidean distance with weighted columns."""
    weighted = weights * centres
    return ((weighted * centres).sum(axis=1) - 2 * (rows @ weighted.T)).argmin(axis=1)


def places(owners: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """Each owner that has rows, with the indices of its rows in their order."""
    order = np.argsort(owners, kind="stable")
    present, starts = np.unique(owners[order], return_index=True)
    return zip(present.tolist(), np.split(order, starts[1:]), strict=False)
