"""The shrinkage intensity λ, and the estimate that it defines.

All but `shrink_each` run both as plain Python and in the compiled loops. With centred rows z and
C = mean(zzᵀ), the estimators read these sums, taken over the entries that the target changes:
all of them for the identity target, those off the diagonal for the diagonal target.

    fourth    mean over rows of Σ zᵢ²zⱼ²      mean ‖z‖⁴, for the identity target
    norm      Σ Cᵢⱼ²                          ‖C‖²
    products  Σ CᵢᵢCⱼⱼ                        (tr C)²
    gap       ‖C − T‖²
"""

from __future__ import annotations

from typing import TypeVar

import numpy as np

from seqshrink.compiler import jitable

UNBIASED, LEDOIT_WOLF, OAS, FIXED = range(4)
INTENSITIES = {"unbiased": UNBIASED, "ledoit-wolf": LEDOIT_WOLF, "oas": OAS}

Sum = TypeVar("Sum", float, np.ndarray)  # of one estimate, or of each in a sequence
# The estimator's code, the fixed intensity, whether the target is diagonal, the ridge, ddof.
Recipe = tuple[int, float, bool, float, float]

# Rows that take only two values, equally often, give λ = 0 with a covariance of rank one.
# Unless the ridge is large enough to keep that invertible, this floor does.
SMALLEST_INTENSITY = 1e-10
# The square of a smaller variance is about to underflow, so it counts as none.
SMALLEST_VARIANCE = 1e-140
# The floor on n − ddof. It matters only when all but one row have been forgotten.
FEWEST_DEGREES = 1e-12


@jitable
def unbiased(n: Sum, fourth: Sum, norm: Sum, target_noise: Sum, gap: Sum) -> Sum:
    """The sample counterpart of the paper's oracle (6): (Var S − Var T) / ‖S − T‖², for n ≥ 3."""
    return (fourth - norm - target_noise) / ((n - 2) * gap)


@jitable
def ledoit_wolf(n: Sum, fourth: Sum, norm: Sum, gap: Sum) -> Sum:
    """Ledoit and Wolf (2004), as scikit-learn defines it."""
    return (fourth - norm) / (n * gap)


@jitable
def oas(n: Sum, norm: Sum, products: Sum, gap: Sum) -> Sum:
    """Chen, Wiesel, Eldar and Hero (2010), as scikit-learn defines it: without the 2/p terms."""
    return (norm + products) / ((n + 1) * gap)


@jitable
def estimate_intensity(
    recipe: Recipe, n: float, variances: np.ndarray, off_norm: float, fourth: float
) -> float:
    """λ, from the diagonal of C and the squared norm of the rest of it."""
    estimator, fixed, diagonal, ridge, _ = recipe
    if estimator == FIXED:
        return fixed
    p, trace = len(variances), variances.sum()
    if diagonal:
        norm, gap, target_noise = off_norm, off_norm, 0.0
        products = 2 * (variances[1:] * variances.cumsum()[:-1]).sum()
    else:
        excess = variances - trace / p
        dispersion = (excess * excess).sum()
        gap, products = off_norm + dispersion, trace * trace
        norm, target_noise = gap + products / p, (fourth - products) / p
    if gap <= SMALLEST_VARIANCE * SMALLEST_VARIANCE:
        return 1.0
    if estimator == UNBIASED:
        value = 1.0 if n < 3 else unbiased(n, fourth, norm, target_noise, gap)
    elif estimator == LEDOIT_WOLF:
        value = ledoit_wolf(n, fourth, norm, gap)
    else:
        value = oas(n, norm, products, gap)
    return min(max(value, SMALLEST_INTENSITY - ridge / trace, 0.0), 1.0)


@jitable
def target_diagonal(recipe: Recipe, variances: np.ndarray) -> np.ndarray:
    """The diagonal of the target (4). With no ridge, a constant feature gets the mean variance."""
    diagonal, ridge = recipe[2:4]
    average = variances.sum() / len(variances)
    if not diagonal:
        return np.full(len(variances), average)
    return variances + (variances < SMALLEST_VARIANCE) * (average if ridge == 0 else 0.0)


@jitable
def bessel(n: float, ddof: float) -> float:
    """S / C"""
    return n / max(n - ddof, FEWEST_DEGREES)


@jitable
def has_spread(variances: np.ndarray) -> bool:
    return variances.sum() >= len(variances) * SMALLEST_VARIANCE


@jitable
def shrink(
    recipe: Recipe, n: float, variances: np.ndarray, off_norm: float, fourth: float
) -> tuple[float, float, np.ndarray]:
    """Equation (3) with a ridge: λ, scale and loading, where Σ = scale·C + diag(loading).

    Rows with no spread say nothing of scale, so Σ is then the ridge, or the identity without one.
    """
    ridge, ddof = recipe[3:]
    intensity = estimate_intensity(recipe, n, variances, off_norm, fourth)
    if not has_spread(variances):
        return intensity, 0.0, np.full(len(variances), ridge if ridge > 0 else 1.0)
    correction = bessel(n, ddof)
    loading = intensity * correction * target_diagonal(recipe, variances) + ridge
    return intensity, (1 - intensity) * correction, loading


def shrink_each(
    recipe: Recipe, p: int, n: np.ndarray, trace: np.ndarray, gap: np.ndarray, fourth: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The scale and loading of `shrink`, for a sequence of estimates with the identity target."""
    estimator, fixed, _, ridge, ddof = recipe
    intensity, products = np.full(len(n), fixed), trace * trace
    norm = gap + products / p
    if estimator != FIXED:
        with np.errstate(all="ignore"):  # wherever these fail, λ is set to 1 below
            if estimator == UNBIASED:
                value = np.where(n < 3, 1, unbiased(n, fourth, norm, (fourth - products) / p, gap))
            elif estimator == LEDOIT_WOLF:
                value = ledoit_wolf(n, fourth, norm, gap)
            else:
                value = oas(n, norm, products, gap)
            intensity = np.maximum(value, SMALLEST_INTENSITY - ridge / trace).clip(0, 1)
        intensity[gap <= SMALLEST_VARIANCE * SMALLEST_VARIANCE] = 1
    spread = trace >= p * SMALLEST_VARIANCE
    correction = n / np.maximum(n - ddof, FEWEST_DEGREES)
    loading = np.where(spread, intensity * correction * (trace / p) + ridge, ridge or 1.0)
    return (1 - intensity) * correction * spread, loading
