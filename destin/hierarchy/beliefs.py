"""Belief rules: from squared distances (K, n), which they overwrite, to unnormalised beliefs."""

import numpy as np

_LOWEST_EXPONENT = np.float32(-30)  # keeps later products clear of slow subnormal numbers
_NEAREST = np.float32(1e-3)  # of a squared distance that is already in units of variance


def softmax(distances: np.ndarray, logdets: np.ndarray, temperature: float) -> np.ndarray:
    """exp(−(distance + logdet) / temperature): the QDA posterior, softened."""
    scores = distances
    scores += logdets[:, None]
    scores -= scores.min(axis=0)
    scores *= np.float32(-1 / temperature)
    return np.exp(np.maximum(scores, _LOWEST_EXPONENT, out=scores), out=scores)


def inverse_distance(distances: np.ndarray, logdets: np.ndarray, temperature: float) -> np.ndarray:
    """1 / distance: the rule of DeSTIN as published."""
    return np.reciprocal(np.maximum(distances, _NEAREST, out=distances), out=distances)


BELIEFS = {"softmax": softmax, "inverse-distance": inverse_distance}
