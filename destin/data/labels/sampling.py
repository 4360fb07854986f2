"""Stratified samples of labels."""

import numpy as np
from numpy.typing import ArrayLike


def stratified_indices(labels: ArrayLike, count: int, seed: int) -> np.ndarray:
    """`count` sorted indices, with the classes in proportion and each present if there is room.

    For one seed, a smaller sample is part of every larger one.
    """
    _, codes, sizes = np.unique(np.asarray(labels), return_inverse=True, return_counts=True)
    if not 0 <= count <= len(codes):
        raise ValueError(f"cannot choose {count:,} of {len(codes):,} labelled images")
    # RandomState's stream is frozen, so a split is the same under every version of NumPy.
    shuffled = np.random.RandomState(seed).permutation(len(codes))
    by_class = shuffled[np.argsort(codes[shuffled], kind="stable")]
    rank = np.empty(len(codes))
    rank[by_class] = np.arange(len(codes)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    # Adams's apportionment: every class gets its first image before any gets a second.
    turn = rank / sizes[codes]
    return np.sort(shuffled[np.argsort(turn[shuffled], kind="stable")[:count]])
