"""Score-then-update for a long block, by matrix products alone. Nothing here is compiled.

Row t meets Σ = loading·(I + r·M), where M grows by one outer product a row and the ratio r drifts
with λ. Were r fixed, Woodbury's identity would give all the scores of a span of k rows from one
k×k Cholesky factor. So that is done for a few values of r, and each row's score is interpolated at
its own. With Λ above M's eigenvalues, a score is analytic in z = log(1 + Λr) within π of the real
line. Chebyshev interpolation in z therefore converges at a known geometric rate, and the number of
nodes is chosen to meet TOLERANCE: four or five, once a stream has settled.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cache

import numpy as np

from seqshrink.inverse.factors import LARGEST_CONDITION
from seqshrink.inverse.path import Path, follow
from seqshrink.linalg import blas, lapack
from seqshrink.moments import Moments

LAPACK_BLOCK, REDUCTION = 64, 16  # columns at a time, in a rotation and in the reduction
TOLERANCE = 1e-12  # of the interpolation, relative to a distance
WIDEST_RANGE = 2.5  # of z in one span, which then takes 17 nodes
# A span ends at a row whose distance the rows before it cut by more than this: digits would cancel.
LARGEST_DROP = 1e3
# From these on, one tridiagonal form costs less than a Cholesky factor for each node.
TRIDIAGONAL_FEATURES, TRIDIAGONAL_NODES = 160, 4
PATH_ROWS = 1024  # enough to hide the cost of each call of NumPy
LARGEST_RATIO = 1e100  # of M's part of the estimate to the loading, well short of overflow
NO_WEIGHT = 1e-300  # stands for a gain of 0, whose reciprocal is needed


def span_rows(p: int) -> int:
    """It balances p³/k for the factors of M against pk for the products of k rows."""
    return min(48 + 3 * p // 4, 1024)


def advance(
    moments: Moments, rows: np.ndarray, weights: np.ndarray, out: np.ndarray
) -> tuple[Moments, int]:
    """The moments after the rows, and their count. `out` gets distance plus log-determinant.

    It stops short of an estimate that is singular to working precision. `moments` does not change.
    """
    done, span = 0, span_rows(rows.shape[1])
    while done < len(rows):
        part = slice(done, done + _even(len(rows) - done, span * math.ceil(PATH_ROWS / span)))
        path = follow(moments, rows[part], weights[part])
        try:
            _score_path(path, out[part])
        except np.linalg.LinAlgError:
            break
        moments, done = path.end, done + len(path.gains)
    return moments, done


def _even(count: int, most: int) -> int:
    """The length of the first piece, when rows are cut into as few equal pieces as can be."""
    return math.ceil(count / math.ceil(count / most))


def _score_path(path: Path, out: np.ndarray) -> None:
    (count, p), scatter, done = path.innovations.shape, path.start, 0
    if not (path.scales * path.ceilings / LARGEST_RATIO < path.loadings).all():
        raise np.linalg.LinAlgError
    ratios, roots = path.scales / path.loadings, np.sqrt(path.gains)
    distances, logdets = np.empty((2, count))
    while done < count:
        stop = done + _even(count - done, span_rows(p))
        ceiling = path.ceilings[stop - 1] or 1.0
        nodes, mixing = _interpolation(np.log1p(ceiling * ratios[done:stop]))
        span = slice(done, done + len(mixing))
        at_nodes = _score_span(
            scatter, ceiling, np.expm1(nodes) / ceiling, path.innovations[span], path.gains[span]
        )
        span = slice(done, done := done + at_nodes.shape[2])
        mixing = mixing[: at_nodes.shape[2]]
        distances[span], logdets[span] = np.einsum("anr,rn->ar", at_nodes, mixing)
        if done < count:
            scatter = blas.dsyrk(
                1.0, path.innovations[span].T * roots[span], 1.0, scatter, lower=True
            )
    out[:count] = distances / path.loadings + logdets + p * np.log(path.loadings)


def _interpolation(z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Nodes, and for each of the first rows the weights that carry values from them to its z."""
    low, high = z.min(), z.max()
    if high - low > WIDEST_RANGE:
        ranges = np.maximum.accumulate(z) - np.minimum.accumulate(z)
        return _interpolation(z[ranges <= WIDEST_RANGE])
    middle, half = (high + low) / 2, (high - low) / 2
    if half < TOLERANCE:
        return np.array([middle]), np.ones((len(z), 1))
    count = math.ceil(-math.log(TOLERANCE) / math.asinh(math.pi / half))
    if len(z) <= count:
        return z, np.eye(len(z))
    nodes, to_coefficients = _chebyshev(count)
    angles = np.arccos(np.minimum(np.maximum((z - middle) / half, -1), 1))
    return middle + half * nodes, np.cos(angles[:, None] * np.arange(count)) @ to_coefficients


@cache
def _chebyshev(count: int) -> tuple[np.ndarray, np.ndarray]:
    """The nodes in [−1, 1], and the matrix that turns values there into a Chebyshev series."""
    angles = (np.arange(count) + 0.5) * np.pi / count
    matrix = 2 / count * np.cos(np.outer(np.arange(count), angles))
    matrix[0] /= 2
    return np.cos(angles), matrix


def _score_span(
    scatter: np.ndarray, ceiling: float, ratios: np.ndarray, d: np.ndarray, gains: np.ndarray
) -> np.ndarray:
    """Distances and log-determinants under I + r·M, of shape (2, nodes, accurate first rows).

    With Z the whitened rows, factorise ZZᵀ + diag(1 / (r·gain)). A row's distance is its own square
    less the squares left of the factor's diagonal: the part that the rows before it explain.
    """
    count, p = d.shape
    rotate = p >= TRIDIAGONAL_FEATURES and len(ratios) >= TRIDIAGONAL_NODES
    rotate = rotate and ceiling * ratios.max() < LARGEST_CONDITION
    pulls = ratios[:, None] * gains
    noise = 1 / np.maximum(pulls, NO_WEIGHT)
    alone, pivots = np.empty(pulls.shape), np.empty((len(ratios), p))
    distances, logdets = results = np.empty((2, *pulls.shape))
    products = np.zeros((count, count), order="F")
    diagonal, plain = products.T.reshape(-1)[:: count + 1], None
    whitened = (_by_tridiagonal if rotate else _by_factors)(scatter, ratios, d, pivots)
    for node, rows in enumerate(whitened):
        blas.dsyrk(1.0, rows, 0.0, products, 0, 1, 1)
        alone[node] = diagonal
        diagonal += noise[node]
        if plain is None:  # the pivots tell as much, sooner, unless the added terms swamp them
            plain = (noise < LARGEST_DROP * alone[0]).all()
        if failed_at := lapack.dpotrf(products, 1, 0, 1)[1]:
            count = min(count, failed_at - 1)
        if plain:
            distances[node] = diagonal
        else:
            diagonal[:] = 0
            np.einsum("ij,ij->i", products, products, out=distances[node])
    distances[:] = distances * distances - noise if plain else alone - distances
    accurate = LARGEST_DROP * distances[:, :count] >= alone[:, :count]
    count = count if accurate.all() else int(accurate.all(axis=0).argmin())
    if not count:
        raise np.linalg.LinAlgError
    logdets[:, 0] = 2 * np.log(pivots).sum(axis=1)
    logdets[:, 1:count] = np.log1p(pulls[:, : count - 1] * distances[:, : count - 1])
    logdets[:, :count] = logdets[:, :count].cumsum(axis=1)
    return results[:, :, :count]


def _by_factors(
    scatter: np.ndarray, ratios: np.ndarray, d: np.ndarray, pivots: np.ndarray
) -> Iterator[np.ndarray]:
    """For each ratio, d·L⁻ᵀ where LLᵀ = I + r·M. `pivots` gets the diagonals of L."""
    factor, d = np.empty_like(scatter), np.asfortranarray(d)
    diagonal = factor.T.reshape(-1)[:: len(factor) + 1]
    for node, ratio in enumerate(ratios.tolist()):
        np.multiply(scatter, ratio, out=factor)
        diagonal += 1
        if lapack.dpotrf(factor, 1, 0, 1)[1]:
            raise np.linalg.LinAlgError
        pivots[node] = diagonal
        yield blas.dtrsm(1.0, factor, d, 1, 1, 1)


def _by_tridiagonal(
    scatter: np.ndarray, ratios: np.ndarray, d: np.ndarray, pivots: np.ndarray
) -> Iterator[np.ndarray]:
    """The same in a basis that makes M tridiagonal, where every node's factor is bidiagonal."""
    k, p = d.shape
    packed, diagonal, beside, taus, _ = lapack.dsytrd(scatter, lower=True, lwork=p * REDUCTION)
    work = (k + LAPACK_BLOCK + 1) * LAPACK_BLOCK
    rotated = np.array(d, order="F")
    lapack.dormqr("R", "N", packed[1:, :-1], taus, rotated[:, 1:], work, overwrite_c=True)
    bands = [lapack.dpttrf(1 + ratio * diagonal, ratio * beside)[:2] for ratio in ratios]
    pivots[:] = np.sqrt([squares for squares, _ in bands])
    couplings = np.array([below for _, below in bands]).T[:, :, None]
    # All the nodes take each step of the substitution at once.
    solved = np.empty((p, len(ratios), k))
    solved[0] = rotated[:, 0]
    steps = zip(solved, solved[1:], couplings, rotated.T[1:], strict=False)
    for above, line, coupling, given in steps:
        np.subtract(given, np.multiply(coupling, above, out=line), out=line)
    for node, own in enumerate(pivots):
        yield np.multiply(solved[:, node], (1 / own)[:, None], out=rotated.T).T
