"""Principal component analysis, for every part that turns its inputs onto principal axes."""

from typing import NamedTuple

import numpy as np

EXACT_WIDTH = 1024  # up to this many columns, all eigenvectors cost little more than a few


class PrincipalComponents(NamedTuple):
    axes: np.ndarray  # (components, columns), float32: orthonormal, by falling variance
    variances: np.ndarray  # (components,), float64: the rows' mean square along each axis


def column_means(rows: np.ndarray) -> np.ndarray:
    """In float32, but summed in float64, so that a constant column centres to exactly zero."""
    return rows.mean(axis=0, dtype=np.float64).astype(np.float32)


def principal_components(centred: np.ndarray, count: int, seed: int = 0) -> PrincipalComponents:
    """The `count` axes of most variance in centred rows (n, p), or all p if that is fewer.

    Axes beyond the rank of the rows are arbitrary, and have no variance. A few axes of wide rows
    come from a randomised SVD (Halko, Martinsson and Tropp 2011), which is approximate.
    """
    n, width = centred.shape
    if width <= EXACT_WIDTH or 2 * count >= width:
        squares, vectors = np.linalg.eigh((centred.T @ centred).astype(np.float64))
        squares, axes = np.maximum(squares[::-1][:count], 0), vectors.T[::-1][:count]
    else:
        from sklearn.utils.extmath import randomized_svd  # prediction starts faster without it

        padded = centred if n >= count else np.pad(centred, ((0, count - n), (0, 0)))
        _, values, axes = randomized_svd(padded, count, n_iter=1, random_state=seed)
        squares = np.square(values, dtype=np.float64)
    return PrincipalComponents(np.ascontiguousarray(axes, np.float32), squares / n)
