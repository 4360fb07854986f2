"""Where to put the mean of a class that has far fewer rows than the others.

Shrinking it towards the centre would pull a new kind of shoe away from the other shoes, and it
would never win against them. The part of it that the large classes' means explain lies in few
directions and holds little noise, so only the rest is shrunk.
"""

import numpy as np

from destin.readouts.class_nodes.statistics import LEAST_PRIOR

ANCHORS = 64  # the largest classes, in whose span the part is sought


def anchors(counts: np.ndarray, means: np.ndarray, solved: np.ndarray) -> tuple[np.ndarray, ...]:
    """The small classes, the large ones, and the mix of large means that is nearest to each small.

    Distances are under the Σ for which `solved` is means·Σ⁻¹.
    """
    is_small = counts < LEAST_PRIOR * counts.mean()
    order = np.argsort(-counts, kind="stable")
    small, large = np.flatnonzero(is_small), order[~is_small[order]][:ANCHORS]
    # The large means all but sum to zero about the centre, and that direction says nothing.
    inverse = np.linalg.pinv(means[large] @ solved[large].T, rcond=1e-3)
    return small, large, means[small] @ solved[large].T @ inverse


def shrunk(
    rows: np.ndarray, trust: np.ndarray, small: np.ndarray, large: np.ndarray, mixes: np.ndarray
) -> np.ndarray:
    """One row for each class, such as its mean, moved towards its anchor or else towards zero."""
    result = trust[:, None] * rows
    result[small] += (1 - trust[small, None]) * (mixes @ rows[large])
    return result
