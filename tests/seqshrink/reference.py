"""Slow, obvious batch formulas that share no code with the package."""

import numpy as np
from scipy.stats import multivariate_normal


def correlated(n, p, seed=0):
    rng = np.random.default_rng(seed)
    mixing = np.eye(p) + rng.normal(size=(p, p)) * np.geomspace(1, 0.01, p)[:, None]
    return rng.standard_t(8, size=(n, p)) @ mixing + rng.normal(size=p)


def intensity(Z, shares, n, shrinkage, target):
    """λ from the sampling variance of each entry of the covariance."""
    if not isinstance(shrinkage, str):
        return shrinkage
    p = Z.shape[1]
    C = (Z.T * shares) @ Z
    if target == "identity":
        entries, T = np.ones((p, p), bool), np.trace(C) / p * np.eye(p)
        target_noise = shares @ ((Z**2).sum(axis=1) - np.trace(C)) ** 2 / p
    else:
        entries, T, target_noise = ~np.eye(p, dtype=bool), np.diag(np.diag(C)), 0
    noise = ((Z.T**2 * shares) @ Z**2 - C**2)[entries].sum()
    gap = ((C - T) ** 2).sum()
    if gap == 0 or (shrinkage == "unbiased" and n < 3):
        return 1.0
    if shrinkage == "unbiased":
        return np.clip((noise - target_noise) / ((n - 2) * gap), 0, 1)
    if shrinkage == "ledoit-wolf":
        return np.clip(noise / (n * gap), 0, 1)
    gaussian_noise = (C**2 + np.outer(np.diag(C), np.diag(C)))[entries].sum()
    return np.clip(gaussian_noise / ((n + 1) * gap), 0, 1)


def batch(
    X, weights=None, shrinkage="unbiased", target="identity", forgetting=1.0, ridge=0.0, ddof=1
):
    """The mean, the estimate and λ. Weights are at most 1."""
    weights = np.ones(len(X)) if weights is None else weights
    weights = weights * forgetting ** np.arange(len(X))[::-1]
    mean = np.average(X, axis=0, weights=weights)
    S = np.atleast_2d(np.cov(X.T, aweights=weights, ddof=ddof))
    n = weights.sum() ** 2 / (weights**2).sum()
    lam = intensity(X - mean, weights / weights.sum(), n, shrinkage, target)
    identity = np.eye(len(S))
    T = np.trace(S) / len(S) * identity if target == "identity" else np.diag(np.diag(S))
    return mean, (1 - lam) * S + lam * T + ridge * identity, lam


def logpdf(x, X, **options):
    mean, covariance, _ = batch(X, **options)
    return multivariate_normal(mean, covariance).logpdf(x)


def assert_close(actual, expected, tolerance=1e-9):
    """Agreement relative to the largest entry."""
    assert np.shape(actual) == np.shape(expected)
    np.testing.assert_allclose(
        actual, expected, rtol=0, atol=tolerance * np.abs(expected).max(), equal_nan=False
    )


def assert_matches_batch(updater, X, tolerance=1e-9, **options):
    mean, covariance, lam = batch(X, **options)
    precision = np.linalg.inv(covariance)
    probes = 1.5 * X[-2:] - mean + 0.1 * X.std()
    distances = np.einsum("ij,jk,ik->i", probes, precision, probes)
    assert abs(updater.intensity - lam) < tolerance
    assert_close(updater.mean, mean, tolerance)
    assert_close(updater.covariance, covariance, tolerance)
    assert_close(updater.precision, precision, tolerance)
    assert_close(updater.mahalanobis(probes + mean), distances, tolerance)
    assert_close(updater.mahalanobis(probes[0] + mean), distances[0], tolerance)
    assert abs(updater.logdet - np.linalg.slogdet(covariance)[1]) < tolerance * len(mean)


def assert_same_state(first, second):
    np.testing.assert_equal(first._state(), second._state())


def quadratic_inverse(X):
    """Ledoit and Wolf (2022) as printed, for rows of equal weight in general position."""
    n, p = len(X) - 1, X.shape[1]
    values, vectors = np.linalg.eigh(np.atleast_2d(np.cov(X.T)))
    c, inverses = p / n, 1 / values[max(p - n, 0) :]
    h = min(c**2, c**-2) ** 0.35 * p**-0.35
    shrunk = [1 / ((c - 1) * inverses.mean()) for _ in range(p - n)]
    for x in inverses:
        below = (inverses - x) ** 2 + h**2 * inverses**2
        theta = np.mean(inverses * (inverses - x) / below)
        amplitude = theta**2 + np.mean(h * inverses**2 / below) ** 2
        quadratic = (1 - c) ** 2 + 2 * c * (1 - c) * theta + c**2 * amplitude
        shrunk.append(1 / (x * (quadratic if p <= n else amplitude)))
    return vectors * shrunk @ vectors.T * values.sum() / sum(shrunk)
