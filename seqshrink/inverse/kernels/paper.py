"""The approximate inverse rules of Lancewicki (2017), arXiv:1707.08885. Numbers are the paper's.

They are written for the general step S' = a·S + b·ddᵀ, so that weights, forgetting and ddof need
no rules of their own. The printed case is a = (n − 1)/n and b = 1/(n + 1), with no ridge.
"""

from __future__ import annotations

import math

import numpy as np

from seqshrink.intensity import Recipe, bessel, has_spread, target_diagonal
from seqshrink.inverse.kernels import kernel, lapack
from seqshrink.inverse.kernels.direct import factor_logdet
from seqshrink.inverse.kernels.rows import State, add_row, current_estimate, fill_lower, innovation
from seqshrink.moments import UNIT, VARIANCES, WEIGHT

# The guard restarts above this error ‖PΣ − I‖²/p. The second rule stays near 0.04 when healthy.
LARGEST_ERROR = 0.1


@kernel
def _mirror(matrix: np.ndarray) -> None:
    for i in range(len(matrix)):
        for j in range(i):
            matrix[j, i] = matrix[i, j]


@kernel
def _times(matrix: np.ndarray, d: np.ndarray, out: np.ndarray) -> float:
    """out = matrix·d. Returns dᵀ·matrix·d."""
    form = 0.0
    for i in range(len(d)):
        total = 0.0
        for j in range(len(d)):
            total += matrix[i, j] * d[j]
        out[i] = total
        form += total * d[i]
    return form


@kernel
def invert_g(precision: np.ndarray, d: np.ndarray, a: float, weight: float) -> None:
    """Equations (18) and (23): P ← (a·P⁻¹ + weight·ddᵀ)⁻¹, with weight = (1 − λ')·b.

    The paper divides by 1 − λ'; this form also holds at λ' = 1.
    """
    solved = np.empty(len(d))
    gain = weight / (a + weight * _times(precision, d, solved))
    for i in range(len(d)):
        for j in range(len(d)):
            precision[i, j] = (precision[i, j] - gain * (solved[i] * solved[j])) * (1 / a)


@kernel
def f_diagonal(
    before: np.ndarray, after: np.ndarray, a: float, intensity: float, ridge: float
) -> np.ndarray:
    """Equation (21), from the targets: F̃ = λ'·(T' − a·T) + (1 − a)·ridge·I."""
    f = np.empty(len(after))
    for i in range(len(f)):
        f[i] = intensity * (after[i] - a * before[i]) + (1 - a) * ridge
    return f


@kernel
def f_full(
    departure: np.ndarray, diagonal: np.ndarray, a: float, intensity_drop: float
) -> np.ndarray:
    """Equation (12), written over the lower triangle of S − T: F = F̃ + a·(λ − λ')·(S − T)."""
    for i in range(len(diagonal)):
        for j in range(i + 1):
            departure[i, j] *= a * intensity_drop
        departure[i, i] += diagonal[i]
    _mirror(departure)
    return departure


@kernel
def step_size(change: np.ndarray, residual: np.ndarray) -> float:
    """Equations (20) and (24) as printed: α = Tr(A·R)/‖A‖², and 0 where F = 0."""
    trace, norm = 0.0, 0.0
    for i in range(len(change)):
        for j in range(len(change)):
            trace += change[i, j] * residual[j, i]
            norm += change[i, j] * change[i, j]
    return trace / norm if norm != 0 else 0.0


@kernel
def correct(
    precision: np.ndarray, gf: np.ndarray, sigma: np.ndarray, spare: np.ndarray, work: np.ndarray
) -> float:
    """Equations (17) and (22): P ← G⁻¹ − α·G⁻¹FG⁻¹, given gf = G⁻¹F. Returns ‖PΣ − I‖²."""
    residual, change, step = spare[0], spare[1], spare[2]
    lapack.multiply(precision, sigma, residual, work)
    lapack.multiply(gf, residual, change, work)
    lapack.multiply(gf, precision, step, work)
    for i in range(len(sigma)):
        residual[i, i] -= 1
    alpha, error = step_size(change, residual), 0.0
    for i in range(len(sigma)):
        for j in range(len(sigma)):
            left = residual[i, j] - alpha * change[i, j]
            error += left * left
            precision[i, j] -= alpha * step[i, j]
    _mirror(precision)
    return error


@kernel
def _factorise(matrix: np.ndarray, out: np.ndarray, work: np.ndarray) -> bool:
    for i in range(len(out)):
        for j in range(i + 1):
            out[i, j] = matrix[i, j]
    return lapack.cholesky(out, len(out), work)


@kernel
def is_healthy(precision: np.ndarray, error: float, spare: np.ndarray, work: np.ndarray) -> bool:
    """The guard. ‖PΣ − I‖ < 1 proves a symmetric P positive definite, which saves a factor."""
    if not error <= LARGEST_ERROR * len(precision):
        return False
    return error < 0.9 or _factorise(precision, spare, work)


@kernel
def _sample_target(state: State, recipe: Recipe) -> tuple[float, np.ndarray]:
    """S / C, and the diagonal of T."""
    scalars, vectors, _ = state
    correction = bessel(scalars[WEIGHT] / scalars[UNIT], recipe[4])
    target = target_diagonal(recipe, vectors[VARIANCES])
    for i in range(len(target)):
        target[i] *= correction
    return correction, target


@kernel
def advance(
    state: State,
    precision: np.ndarray,
    recipe: Recipe,
    rule: tuple[float, bool, bool],
    rows: np.ndarray,
    weights: np.ndarray,
    out: np.ndarray,
) -> int:
    """Absorb the rows, with `rule` = (forgetting, use the whole F, guard).

    Unless `out` is empty it gets each row's distance plus log-determinant. Returns the number of
    restarts, or −1 at a singular estimate.
    """
    forgetting, whole_f, guard = rule
    p, restarts, work = len(precision), 0, lapack.workspace()
    d, solved, spare = np.empty(p), np.empty(p), np.empty((6, p, p))
    sigma, gf, departure = spare[3], spare[4], spare[5]
    intensity = current_estimate(state, recipe)[0]
    correction, target = _sample_target(state, recipe)
    for index in range(len(rows)):
        innovation(state, rows[index], d)
        if len(out):
            definite = _factorise(precision, gf, work)
            logdet = -factor_logdet(gf, p) if definite else math.nan
            out[index] = _times(precision, d, solved) + logdet
        started = has_spread(state[1][VARIANCES])
        if whole_f:
            fill_lower(state, correction, -target, departure)
        old_intensity, old_correction, old_target = intensity, correction, target
        keep, gain = add_row(state, d, weights[index], forgetting, recipe[2])
        if gain == 0:
            continue
        intensity, scale, loading = current_estimate(state, recipe)
        correction, target = _sample_target(state, recipe)
        fill_lower(state, scale, loading, sigma)
        if started and has_spread(state[1][VARIANCES]):
            a, b = keep * correction / old_correction, gain * correction
            _mirror(sigma)
            invert_g(precision, d, a, (1 - intensity) * b)
            f = f_diagonal(old_target, target, a, intensity, recipe[3])
            if whole_f:
                lapack.multiply(
                    precision, f_full(departure, f, a, old_intensity - intensity), gf, work
                )
            else:
                for i in range(p):
                    for j in range(p):
                        gf[i, j] = precision[i, j] * f[j]
            error = correct(precision, gf, sigma, spare, work)
            if not guard or is_healthy(precision, error, gf, work):
                continue
            restarts += 1
        if not _factorise(sigma, precision, work):
            return -1
        lapack.invert_factor(precision, work)
        _mirror(precision)
    return restarts
