"""Belief rules: from a bank of K Gaussians and samples (p, n) to beliefs (K, n) with given totals.

`cosine` stands apart: it reads the centroids' directions, so that a node is one matrix product.
"""

from collections.abc import Callable

import numpy as np

from seqshrink.toolkit import Bank, kernel

_NEAREST = np.float32(1e-3)  # of a squared distance that is already in units of variance
_TIE = np.float32(1e-10)  # the best centroid's least belief, so that there is always one
_TILE = 512  # samples whose scores stay in the cache between two passes


def normalise(beliefs: np.ndarray, totals: np.ndarray) -> np.ndarray:
    """Scale, in place, the beliefs (K, n) about each sample so that they add up to its total."""
    _normalise(beliefs, np.ascontiguousarray(totals, np.float32), np.empty(_TILE, np.float32))
    return beliefs


@kernel(_nrt=False)
def _normalise(beliefs: np.ndarray, totals: np.ndarray, sums: np.ndarray) -> None:
    for start in range(0, beliefs.shape[1], _TILE):
        width, wanted = min(_TILE, beliefs.shape[1] - start), totals[start:]
        for t in range(width):
            sums[t] = 0
        for k in range(len(beliefs)):
            row = beliefs[k, start:]
            for t in range(width):
                sums[t] += row[t]
        for t in range(width):
            sums[t] = np.float32(1) / sums[t]
        for k in range(len(beliefs)):
            row = beliefs[k, start:]
            for t in range(width):
                row[t] = row[t] * sums[t] * wanted[t]


def raised(values: np.ndarray, power: float) -> np.ndarray:
    """values ** power. Zeros are set aside: NumPy's vector code is ten times as slow on them."""
    blank = values == 0
    result = values + blank
    np.power(result, np.float32(power), out=result)
    result -= blank
    return result


def inverse_distance(
    bank: Bank, samples: np.ndarray, temperature: float, totals: np.ndarray
) -> np.ndarray:
    """1 / distance: the rule of DeSTIN as published."""
    distances = bank.mahalanobis(samples)
    np.reciprocal(np.maximum(distances, _NEAREST, out=distances), out=distances)
    return normalise(distances, totals)


def triangle(bank: Bank, samples: np.ndarray, temperature: float, totals: np.ndarray) -> np.ndarray:
    """max(mean score − score − temperature, 0)², after Coates, Lee and Ng (2011).

    Where no score is that far below the mean, the best ones share the belief.
    """
    scores = bank.mahalanobis(samples)
    _triangle(scores, bank.logdets - bank.logdets.min(), np.float32(temperature))
    return normalise(scores, totals)


@kernel
def _triangle(scores: np.ndarray, logdets: np.ndarray, margin: np.float32) -> None:
    count, zero = len(scores), np.float32(0)
    for start in range(0, scores.shape[1], _TILE):
        width = min(_TILE, scores.shape[1] - start)
        bar, best = np.zeros(width, np.float32), np.full(width, np.inf, np.float32)
        for k in range(count):
            row, logdet = scores[k, start:], logdets[k]
            for t in range(width):
                row[t] += logdet
                bar[t] += row[t]
                best[t] = min(best[t], row[t])
        for t in range(width):
            bar[t] = bar[t] / np.float32(count) - margin
        for k in range(count):
            row = scores[k, start:]
            for t in range(width):
                lead = bar[t] - row[t]
                lead = zero if lead < zero else lead  # unlike max, this keeps a NaN
                row[t] = lead * lead + (_TIE if row[t] == best[t] else zero)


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
    "inverse-distance": inverse_distance,
    "triangle": triangle,
}
COSINE = "cosine"
