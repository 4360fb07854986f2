"""The shrinkage intensity λ, and the estimate that it defines.

Everything here runs both as plain Python and inside the compiled loops. With centred rows z and
C = mean(zzᵀ), the estimators read these sums, taken over the entries that the target changes:
all of them for the identity target, those off the diagonal for the diagonal target.

    fourth    mean over rows of Σ zᵢ²zⱼ²      mean ‖z‖⁴, for the identity target
    norm      Σ Cᵢⱼ²                          ‖C‖²
    products  Σ CᵢᵢCⱼⱼ                        (tr C)²
    gap       ‖C − T‖²
"""

from __future__ import annotations

import numpy as np

from seqshrink.compiler import jitable

UNBIASED, LEDOIT_WOLF, OAS, FIXED = range(4)
INTENSITIES = {"unbiased": UNBIASED, "ledoit-wolf": LEDOIT_WOLF, "oas": OAS}

# The estimator's code, the fixed intensity, whether the target is diagonal, the ridge, ddof.
Recipe = tuple[int, float, bool, float, float]

# Rows that take only two values, equally often, give λ = 0 with a covariance of rank one.
# Unless the ridge is large enough to keep that invertible, this floor does.
SMALLEST_INTENSITY = 1e-10
# The square of a smaller variance is about to underflow, so it counts as none.
SMALLEST_VARIANCE = 1e-140


@jitable
def unbiased(n: float, fourth: float, norm: float, target_noise: float, gap: float) -> float:
    """The sample counterpart of the paper's oracle (6): (Var S − Var T) / ‖S − T‖²."""
    return 1.0 if n < 3 else (fourth - norm - target_noise) / ((n - 2) * gap)


@jitable
def ledoit_wolf(n: float, fourth: float, norm: float, gap: float) -> float:
    """Ledoit and Wolf (2004), as scikit-learn defines it."""
    return (fourth - norm) / (n * gap)


@jitable
def oas(n: float, norm: float, products: float, gap: float) -> float:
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
        value = unbiased(n, fourth, norm, target_noise, gap)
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
    """S / C. The floor matters only when all but one row have been forgotten."""
    return n / max(n - ddof, 1e-12)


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
