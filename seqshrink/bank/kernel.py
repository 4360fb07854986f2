"""The compiled kernel that scores many samples against many Gaussians.

With W_k the lower-triangular whitening factor of Gaussian k, the squared distance is
‖W_k x − W_k μ_k‖². That takes the Kp(p+3) operations of the packed quadratic form, but stores no
product xxᵀ, and a sum of squares loses little in float32. BLAS has no such routine, so
`seqshrink.bank.tiles` writes one.
"""

import math

import numpy as np
from numpy.typing import NDArray

Floats32 = NDArray[np.float32]

GROUP = 6  # pickled banks hold weights that are packed by this
CACHE_LINE = 64  # bytes
_NONE = np.empty(0, np.float32)


def pack(weights: NDArray[np.float64]) -> Floats32:
    """Interleave the Gaussians' weights, GROUP at a time, in the order that the kernel reads them.

    Each row of `weights` holds, for i = 0 … p−1, the offset −(Wμ)_i and then row i of W: its
    first i + 1 entries for a full covariance, or just W_ii for a diagonal one.
    """
    padded = np.pad(weights, ((0, -len(weights) % GROUP), (0, 0)))
    groups = padded.reshape(-1, GROUP, weights.shape[1]).transpose(0, 2, 1)
    return np.ascontiguousarray(groups, dtype=np.float32)


def distances(
    packed: Floats32, full: bool, centre: Floats32, columns: Floats32, out: Floats32
) -> None:
    """Fill out[k, t] with the squared distance of columns[:, t] − centre from Gaussian k.

    All the arrays are in C order, and their shapes are not checked.
    """
    _score(packed, full, centre, columns, out, _NONE, 0.0, _NONE)


def softmax(
    packed: Floats32,
    full: bool,
    centre: Floats32,
    columns: Floats32,
    out: Floats32,
    offsets: Floats32,
    temperature: float,
    totals: Floats32,
) -> None:
    """As `distances`, but give softmax(−(distance + offsets[k]) / temperature) · totals[t].

    A tile's distances never leave the cache. No share is below 10⁻¹³ of a sample's largest.
    """
    _score(packed, full, centre, columns, out, offsets, -1 / (temperature * math.log(2)), totals)


def _score(
    packed: Floats32,
    full: bool,
    centre: Floats32,
    columns: Floats32,
    out: Floats32,
    offsets: Floats32,
    scale: float,
    totals: Floats32,
) -> None:
    from seqshrink.bank import tiles

    (p, n), results = columns.shape, out
    if n < tiles.TILE:
        columns = np.pad(columns, ((0, 0), (0, tiles.TILE - n)))
        totals, results = (
            np.resize(totals, tiles.TILE),
            np.empty((len(out), tiles.TILE), np.float32),
        )
    scratch = aligned(p + len(offsets), tiles.TILE)
    tiles.score(packed, full, centre, columns, results, scratch, offsets, scale, totals)
    if results is not out:
        out[:] = results[:, :n]


def aligned(rows: int, columns: int) -> Floats32:
    """An empty matrix that starts on a cache line."""
    room = np.empty(rows * columns + CACHE_LINE // 4, np.float32)
    skip = -room.ctypes.data % CACHE_LINE // 4
    return room[skip : skip + rows * columns].reshape(rows, columns)
