"""What a layer with `lags` does in time: it reads changes, and it averages its beliefs.

A pattern that moves makes one change a shifted copy of the change before. That is a correlation
within the patch, which a full covariance holds whatever the pattern is. A still background has no
changes at all.
"""

import numpy as np

from destin.hierarchy.spec import MAX_LAGS, LayerSpec

SPAN = 8  # beliefs are a plain mean of up to this many frames; after that the older ones fade


def with_changes(
    now: np.ndarray, past: np.ndarray | None, spec: LayerSpec
) -> tuple[np.ndarray, np.ndarray]:
    """The maps with their changes as further channels, and the next step's `past`.

    `past` holds the earlier maps, newest first. Before the first frame nothing changed.
    """
    past = np.tile(now, (spec.changes, 1, 1, 1)) if past is None else past
    recent = np.concatenate([now, past[: -len(now)]])
    return np.concatenate([now, np.float32(spec.memory) * (recent - past)]), recent


def averaged(beliefs: np.ndarray, mean: np.ndarray, count: float) -> np.ndarray:
    """The running mean, given that of `count` earlier frames. Overwrites `beliefs`."""
    if count > 0:
        share = 1 / min(count + 1, SPAN)
        beliefs *= np.float32(share)
        beliefs += np.float32(1 - share) * mean
    return beliefs


def clock(age: float) -> np.ndarray:
    """The count of frames as a map of one cell. It stops once it no longer matters."""
    return np.full((1, 1, 1, 1), min(age, MAX_LAGS + SPAN), np.float32)
