"""Score-then-update in O(p²) a row for the diagonal target, once a stream has settled.

Each row changes every entry of the target, so no update of low rank is exact. But up to a factor,
the estimate is B + E: B has the loading of some earlier row and gains one outer product a row, and
E is diagonal. P = B⁻¹ follows by Sherman and Morrison's formula, and with A = P^½·E·P^½

    log |B + E| = log |B| + tr A − ½ tr A² + ⅓ tr A³ − …
    dᵀ(B + E)⁻¹d = dᵀPd − dᵀPEPd + dᵀPEPEPd − dᵀPEPEPEPd + …

Only tr A³ would cost O(p³), and it is at most (tr A²)^(3/2). Rows are taken while that is
negligible. A shrinks as 1/n² under a data-driven λ, so there are ever more of them.
"""

from __future__ import annotations

import math

import numpy as np

from seqshrink.intensity import Recipe
from seqshrink.inverse.factors import LARGEST_CONDITION
from seqshrink.inverse.kernels import kernel, lapack
from seqshrink.inverse.kernels.direct import factor_logdet
from seqshrink.inverse.kernels.rows import State, add_row, current_estimate, fill_lower, innovation
from seqshrink.moments import VARIANCES

TOLERANCE = 1e-12  # of the log-determinant, for each feature


@kernel
def _first_pass(precision: np.ndarray, d: np.ndarray, e: np.ndarray, out: np.ndarray) -> float:
    """out = P·d, from the lower triangle of P. Returns tr A²."""
    square = 0.0
    for i in range(len(d)):
        line, own, total, squares = precision[i], d[i], 0.0, 0.0
        for j in range(i):
            total += line[j] * d[j]
            out[j] += line[j] * own
            squares += line[j] * line[j] * e[j]
        out[i] = total + line[i] * own
        square += e[i] * (2 * squares + line[i] * line[i] * e[i])
    return square


@kernel
def _second_pass(
    precision: np.ndarray, vector: np.ndarray, solved: np.ndarray, step: float, out: np.ndarray
) -> None:
    """out = P·vector, and then P ← P − step·solved·solvedᵀ."""
    for i in range(len(vector)):
        line, own, change, total = precision[i], vector[i], step * solved[i], 0.0
        for j in range(i):
            entry = line[j]
            total += entry * vector[j]
            out[j] += entry * own
            line[j] = entry - change * solved[j]
        out[i] = total + line[i] * own
        line[i] -= change * solved[i]


@kernel
def score_rows(
    state: State,
    recipe: Recipe,
    forgetting: float,
    rows: np.ndarray,
    weights: np.ndarray,
    out: np.ndarray,
) -> int:
    """Absorb rows while the series is accurate, and count them. `out` is as in `direct`."""
    p, work = rows.shape[1], lapack.workspace()
    precision, vectors = np.empty((p, p)), np.empty((5, p))
    d, e, solved, pushed, twice = vectors[0], vectors[1], vectors[2], vectors[3], vectors[4]
    _, first_scale, first_loading = current_estimate(state, recipe)
    fill_lower(state, first_scale, first_loading, precision)
    if first_scale == 0 or first_loading[0] == 0 or not lapack.cholesky(precision, p, work):
        return 0
    logdet, kept = factor_logdet(precision, p), 1.0
    lapack.invert_factor(precision, work)
    for i in range(p):  # an explicit inverse loses this factor of accuracy
        if precision[i, i] * first_scale * state[1][VARIANCES, i] > LARGEST_CONDITION:
            return 0
    for index in range(len(rows)):
        _, scale, loading = current_estimate(state, recipe)
        factor, trace = scale * kept / first_scale, 0.0
        for i in range(p):
            e[i] = loading[i] / factor - first_loading[i]
            trace += precision[i, i] * e[i]
        innovation(state, rows[index], d)
        square = _first_pass(precision, d, e, solved)
        if not abs(square) ** 1.5 <= 3 * TOLERANCE * p:
            return index
        keep, gain = add_row(state, d, weights[index], forgetting, True)
        kept *= keep
        gain *= first_scale / kept
        plain, correction = 0.0, 0.0
        for i in range(p):
            plain += d[i] * solved[i]
            pushed[i] = e[i] * solved[i]
        _second_pass(precision, pushed, solved, gain / (1 + gain * plain), twice)
        for i in range(p):
            correction += pushed[i] * (twice[i] - solved[i]) - e[i] * twice[i] * twice[i]
        out[index] = (plain + correction) / factor + logdet + trace - square / 2
        out[index] += p * math.log(factor)
        if not gain * plain < 1:  # a row that outweighs all before it cancels digits of P
            return index + 1
        logdet += math.log1p(gain * plain)
    return len(rows)
