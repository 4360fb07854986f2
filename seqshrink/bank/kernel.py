"""The compiled kernel that scores many samples against many Gaussians.

With W_k the lower-triangular whitening factor of Gaussian k, the squared distance is
‖W_k x − W_k μ_k‖². That takes the Kp(p+3) operations of the packed quadratic form, but stores no
product xxᵀ, and a sum of squares loses little in float32. BLAS has no such routine, so
`seqshrink.bank.tiles` writes one.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats32 = NDArray[np.float32]

CACHE_LINE = 64  # bytes
PLAIN, SOFTMAX, TRIANGLE, RECIPROCAL = range(4)  # rules from scores to shares; see `Bank`


def scores(
    weights: Floats32,
    offsets: Floats32,
    centre: Floats32,
    columns: np.ndarray,
    rule: int = PLAIN,
    temperature: float = 1.0,
    totals: ArrayLike = (),
) -> Floats32:
    """offsets[k] + the squared distance of columns[:, t] − centre from Gaussian k, as (K, n).

    weights[k] is the column −W_k μ_k, followed by W_k or by its diagonal as one column.

    Any other rule turns a sample's scores into shares of totals[t], while they are in the cache.
    """
    from seqshrink.bank import tiles

    (p, n), count = columns.shape, len(weights)
    if p != len(centre):  # the kernel checks no bounds
        raise ValueError(f"samples have {p} features; expected {len(centre)}")
    columns = _padded(columns, p, tiles.TILE)
    totals = offsets if rule == PLAIN else _padded(np.reshape(totals, (1, n)), 1, tiles.TILE)[0]
    scratch, out = aligned(p + count, tiles.TILE), aligned(count, columns.shape[1])
    tiles.score(weights, offsets, centre, columns, rule, float(temperature), totals, scratch, out)
    return np.ascontiguousarray(out[:, :n])


def ordered_product(left: np.ndarray, right: np.ndarray) -> Floats32:
    """left @ right in float32, where every entry adds its terms in the same order.

    So, unlike with BLAS, a row of the result does not depend on its place in the batch.
    """
    from seqshrink.bank import tiles

    (count, p), n = left.shape, right.shape[1]
    if p != len(right):
        raise ValueError(f"cannot multiply shapes {left.shape} and {right.shape}")
    left, right = _padded(left, tiles.PRODUCT_ROWS, p), _padded(right, p, tiles.TILE)
    out = aligned(len(left), right.shape[1])
    tiles.multiply(left, right, np.zeros(p, np.float32), aligned(p, tiles.TILE), out)
    return out[:count, :n]


def _padded(matrix: np.ndarray, rows: int, columns: int) -> Floats32:
    """The matrix as the kernel reads it, with zeros added where it is smaller than this."""
    missing = max(rows - matrix.shape[0], 0), max(columns - matrix.shape[1], 0)
    if any(missing):
        matrix = np.pad(matrix, [(0, count) for count in missing])
    matrix = np.ascontiguousarray(matrix, np.float32)
    return matrix if matrix.flags.writeable else matrix.copy()  # numba would compile once more


def aligned(rows: int, columns: int) -> Floats32:
    """An empty matrix that starts on a cache line."""
    room = np.empty(rows * columns + CACHE_LINE // 4, np.float32)
    skip = -room.ctypes.data % CACHE_LINE // 4
    return room[skip : skip + rows * columns].reshape(rows, columns)
