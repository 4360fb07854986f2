"""Exact scores from an old tridiagonal form and the rows since. See `seqshrink.inverse.basis`."""

from __future__ import annotations

import math

import numpy as np

from seqshrink.compiler import jitable
from seqshrink.intensity import Recipe
from seqshrink.inverse.kernels import kernel, lapack
from seqshrink.inverse.kernels.direct import factor_logdet, solved_length
from seqshrink.inverse.kernels.rows import State, add_row, current_estimate, innovation
from seqshrink.moments import OFF_NORM, VARIANCES

# Rotating loses up to this factor times 1e-16 of accuracy, so worse estimates are factorised.
LARGEST_CONDITION = 1e7
# Columns of a log of steps: the estimate that a row meets, and what the row then does to C.
SCALE, LOADING, KEEP, GAIN = range(4)


@jitable
def well_conditioned(
    scale: float, loading: float, floor: float, variances: np.ndarray, off_norm: float
) -> bool:
    """The eigenvalues of C lie between `floor` and its Frobenius norm."""
    norm = math.sqrt(off_norm + (variances * variances).sum())
    return scale * norm < LARGEST_CONDITION * (loading + scale * floor)


@kernel
def log_steps(
    state: State,
    recipe: Recipe,
    forgetting: float,
    floor: float,
    rows: np.ndarray,
    weights: np.ndarray,
    innovations: np.ndarray,
    log: np.ndarray,
) -> int:
    """Absorb rows while the estimate is well conditioned. Returns how many were absorbed."""
    for index in range(len(rows)):
        _, scale, loading = current_estimate(state, recipe)
        if not well_conditioned(scale, loading[0], floor, state[1][VARIANCES], state[0][OFF_NORM]):
            return index
        d = innovations[index]
        innovation(state, rows[index], d)
        log[index, SCALE], log[index, LOADING] = scale, loading[0]
        log[index, KEEP], log[index, GAIN] = add_row(state, d, weights[index], forgetting, False)
        floor *= log[index, KEEP]
    return len(rows)


@kernel
def rotate(reflectors: np.ndarray, taus: np.ndarray, rows: np.ndarray) -> None:
    """Multiply each row by Qᵀ, in place. LAPACK's routine writes to the reflectors meanwhile."""
    for j in range(len(taus)):
        reflector = reflectors[j][j + 1 :]
        for index in range(len(rows)):
            tail, along = rows[index][j + 2 :], rows[index, j + 1]
            for i in range(len(tail)):
                along += reflector[i] * tail[i]
            along *= taus[j]
            rows[index, j + 1] -= along
            for i in range(len(tail)):
                tail[i] -= along * reflector[i]


@kernel
def _solve_bidiagonal(
    bands: np.ndarray, scale: float, loading: float, columns: np.ndarray, out: np.ndarray
) -> float:
    """out = L⁻¹·columns, where LLᵀ = scale·T + loading·I. Returns that matrix's log-determinant."""
    first = scale * bands[0, 0] + loading
    logdet, product, inverse_pivot, inverse_root = len(out) * math.log(first), 1.0, 0.0, 0.0
    for i in range(len(out)):
        beside = scale * bands[1, i]
        pivot = scale * bands[0, i] + loading - beside * beside * inverse_pivot
        coupling, inverse_pivot = beside * inverse_root, 1 / pivot
        inverse_root = math.sqrt(inverse_pivot)
        product *= pivot / first  # within LARGEST_CONDITION of 1, so logarithms can be rare
        if not 1e-250 < product < 1e250:
            logdet, product = logdet + math.log(product), 1.0
        line, given = out[i], columns[i]
        if i == 0:
            for j in range(len(line)):
                line[j] = given[j] * inverse_root
        else:
            above = out[i - 1]
            for j in range(len(line)):
                line[j] = (given[j] - coupling * above[j]) * inverse_root
    return logdet + math.log(product)


@kernel
def score_column(
    bands: np.ndarray,
    columns: np.ndarray,
    shares: np.ndarray,
    k: int,
    scale: float,
    loading: float,
) -> tuple[float, float]:
    """The distance of column k, and the log-determinant, given the k columns u before it.

    Σ = scale·(shares[0]·T + Σⱼ shares[j + 1]·uⱼuⱼᵀ) + loading·I.
    """
    solved, products = np.empty((len(columns), k + 1)), np.empty((k + 1, k + 1))
    roots, work = np.empty(k + 1), lapack.workspace()
    logdet = _solve_bidiagonal(bands, scale * shares[0], loading, columns, solved)
    lapack.column_products(solved, products, work)
    for i in range(k + 1):
        roots[i] = math.sqrt(scale * shares[i + 1]) if i < k else 1.0
        for j in range(i + 1):
            products[i, j] *= roots[i] * roots[j]
        products[i, i] += i < k
    lapack.cholesky(products, k, work)
    distance = products[k, k] - solved_length(products, products[k][:k])
    return max(distance, 0.0), logdet + factor_logdet(products, k)


@kernel
def replay(
    bands: np.ndarray, columns: np.ndarray, shares: np.ndarray, log: np.ndarray, out: np.ndarray
) -> None:
    """Bring `shares` past the last columns, which `log` describes.

    Unless `out` is empty it gets each of those columns' distance plus log-determinant.
    """
    for index in range(len(log)):
        k, step = columns.shape[1] - len(log) + index, log[index]
        if len(out):
            distance, logdet = score_column(bands, columns, shares, k, step[SCALE], step[LOADING])
            out[index] = distance + logdet
        for j in range(k + 1):
            shares[j] *= step[KEEP]
        shares[k + 1] = step[GAIN]
