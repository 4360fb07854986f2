"""The compiled kernel that measures many samples against many Gaussians.

With W_k the lower-triangular whitening factor of Gaussian k, the squared distance is
‖W_k x − W_k μ_k‖². That takes the Kp(p+3) operations of the packed quadratic form, but stores no
product xxᵀ, and a sum of squares loses little in float32. BLAS has no such routine, so
`seqshrink.bank.tiles` writes one.
"""

import numpy as np
from numpy.typing import NDArray

Floats32 = NDArray[np.float32]

GROUP = 6  # pickled banks hold weights that are packed by this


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
    from seqshrink.bank import tiles

    p, n = columns.shape
    room = np.empty(p * tiles.TILE + tiles.CACHE_LINE, np.float32)
    if n >= tiles.TILE:
        tiles.distances(packed, full, centre, columns, out, room)
        return
    padded = np.zeros((p, tiles.TILE), np.float32)
    results = np.empty((len(out), tiles.TILE), np.float32)
    padded[:, :n] = columns
    tiles.distances(packed, full, centre, padded, results, room)
    out[:] = results[:, :n]
