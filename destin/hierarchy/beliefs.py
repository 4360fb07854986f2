"""Belief rules: from a bank of K Gaussians and samples (p, n) to beliefs (K, n) with given totals.

`cosine` stands apart: it reads the centroids' directions, so that a node is one matrix product.
"""

from collections.abc import Callable

import numpy as np

from seqshrink.toolkit import Bank, kernel


def raised(values: np.ndarray, power: float) -> np.ndarray:
    """values ** power, in steps for which NumPy has vector code on every processor."""
    if power in (0.5, 0.375):  # the presets' powers; roots take a third of a logarithm's time
        roots = np.sqrt(values)
        return roots if power == 0.5 else np.sqrt(roots * np.sqrt(roots), out=roots)
    with np.errstate(divide="ignore"):
        logs = np.log(values)
    logs *= np.float32(power)
    return np.exp(logs, out=logs)


def cosine(
    directions: np.ndarray, samples: np.ndarray, least: float, weights: np.ndarray
) -> np.ndarray:
    """weight × max(cosine − least, 0)² to each direction (K, p), and then to its opposite.

    Opposites double the beliefs for the same product, as in Thiry et al. (2021).
    """
    beliefs = np.empty((2 * len(directions), samples.shape[1]), np.float32)
    np.matmul(directions, samples, out=beliefs[: len(directions)])
    _split(beliefs, np.float32(least), weights)
    return beliefs


@kernel
def _split(beliefs: np.ndarray, least: np.float32, weights: np.ndarray) -> None:
    count, zero = len(beliefs) // 2, np.float32(0)
    for k in range(count):
        along, against = beliefs[k], beliefs[count + k]
        for t in range(len(weights)):
            value = along[t]
            lead = max(abs(value) - least, zero)
            belief = lead * lead * weights[t]
            along[t] = belief if value > zero else zero
            against[t] = zero if value > zero else belief


BELIEFS: dict[str, Callable[[Bank, np.ndarray, float, np.ndarray], np.ndarray]] = {
    "softmax": Bank.softmax,
    "inverse-distance": Bank.reciprocal,
    "triangle": Bank.triangle,
}
COSINE = "cosine"
