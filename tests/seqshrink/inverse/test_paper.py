"""The approximate rules against a literal transcription of the paper."""

import numpy as np
import pytest
from scipy.stats import multivariate_normal

from experiments.seqshrink.paper import ar1_rows, reconstruction_error
from seqshrink import ShrinkageUpdater
from tests.seqshrink.reference import assert_close, assert_same_state, batch, correlated

rules = pytest.mark.parametrize("inverse", ["approx1", "approx2"])


def printed_step(inverse, P, X, n):
    """From the inverse for n rows to that for n + 1, symbol for symbol."""
    p = X.shape[1]
    eye, S = np.eye(p), np.cov(X[:n].T)
    T, d = np.trace(S) / p * eye, X[n] - X[:n].mean(axis=0)
    lam, (_, sigma, lam1) = batch(X[:n])[2], batch(X[: n + 1])
    with np.errstate(divide="ignore"):
        divisor = (n**2 - 1) / (n * (1 - np.float64(lam1))) + d @ P @ d
    G = n / (n - 1) * (P - P @ np.outer(d, d) @ P / divisor)
    F = lam1 * (d @ d) / ((n + 1) * p) * eye
    if inverse == "approx1":
        F = F + (n - 1) / n * (lam - lam1) * (S - T)
        A = G @ F @ G @ sigma
        alpha = np.trace(A @ (G @ sigma - eye)) / np.sum(A**2)
    else:
        A = G @ G @ sigma
        alpha = (n + 1) * p * np.trace(A @ (G @ sigma - eye)) / (lam1 * (d @ d) * np.sum(A**2))
    return G - alpha * G @ F @ G


@rules
@pytest.mark.parametrize("seed", range(3))
def test_each_step_is_the_printed_one(inverse, seed):
    X = ar1_rows(np.random.default_rng(seed))
    updater = ShrinkageUpdater(50, inverse=inverse, guard=False).update(X[:2])
    assert_close(updater.precision, np.linalg.inv(batch(X[:2])[1]))
    for n in range(2, len(X)):
        expected = printed_step(inverse, updater.precision, X, n)
        assert_close(updater.update(X[n]).precision, expected)
    assert updater.restarts == 0


@rules
@pytest.mark.parametrize("target", ["identity", "diagonal"])
def test_the_general_step_with_a_ridge_and_decay(inverse, target):
    X, options = correlated(21, 6), {"target": target, "ridge": 0.3}
    updater = ShrinkageUpdater(6, inverse=inverse, guard=False, **options).update(X[:20])
    P, weights, eye = updater.precision, np.append(np.full(20, 0.5), 1), np.eye(6)
    updater._decay(0.5)
    mean, old, lam = batch(X[:20], **options)
    _, new, lam1 = batch(X, weights, **options)
    S, dd = np.cov(X[:20].T), np.outer(X[20] - mean, X[20] - mean)
    both = np.stack([S.ravel(), dd.ravel()], axis=1)
    a, b = np.linalg.lstsq(both, np.cov(X.T, aweights=weights).ravel())[0]
    F = new - a * old - (1 - lam1) * b * dd
    if inverse == "approx2":
        T = np.diag(np.diag(S)) if target == "diagonal" else np.trace(S) / 6 * eye
        F -= a * (lam - lam1) * (S - T)
    G = np.linalg.inv(a * np.linalg.inv(P) + (1 - lam1) * b * dd)
    A = G @ F @ G @ new
    expected = G - np.trace(A @ (G @ new - eye)) / np.sum(A**2) * G @ F @ G
    assert_close(updater.update(X[20]).precision, expected)


def worst_moments(streams, **options):
    """For each stream, the least eigenvalue and largest error on the way, and the restarts."""
    for X in streams:
        updater, least, largest = ShrinkageUpdater(X.shape[1], **options), np.inf, 0
        for row in X:
            least = min(least, np.linalg.eigvalsh(updater.update(row).precision)[0])
            largest = max(largest, reconstruction_error(updater))
        yield least, largest, updater.restarts


@rules
def test_the_guard_keeps_all_200_repetitions_positive_definite(inverse):
    streams = [ar1_rows(np.random.default_rng(seed)) for seed in range(200)]
    least, largest, restarts = np.transpose(list(worst_moments(streams, inverse=inverse)))
    assert least.min() > 0
    assert largest.max() <= 0.1
    assert restarts.mean() < 1  # so it is still the paper's rule that does the work


def test_without_the_guard_the_first_rule_diverges():
    streams = (ar1_rows(np.random.default_rng(seed)) for seed in range(200))
    assert any(least < 0 for least, _, _ in worst_moments(streams, inverse="approx1", guard=False))


@rules
@pytest.mark.parametrize("options", [{}, {"target": "diagonal", "shrinkage": "oas"}], ids=str)
def test_the_guard_keeps_mnist_patches_positive_definite(inverse, options, mnist):
    images = mnist[0][::20].reshape(-1, 28, 28)
    corners = [(0, 3), (4, 8), (11, 11), (20, 6)]  # the first is nearly always blank
    streams = [images[:, i : i + 6, j : j + 6].reshape(-1, 36) for i, j in corners]
    for least, largest, _ in worst_moments(streams, inverse=inverse, **options):
        assert least > 0
        assert largest <= 0.1


@rules
def test_blocks_equal_rows_and_scores_use_the_approximate_inverse(inverse):
    X = correlated(25, 8)
    by_block, by_row = (ShrinkageUpdater(8, inverse=inverse, forgetting=0.98) for _ in range(2))
    scores = by_block.score_and_update(X)
    by_row.update(X[0])
    for row, score in zip(X[1:], scores[1:], strict=True):
        expected = multivariate_normal(by_row.mean, np.linalg.inv(by_row.precision)).logpdf(row)
        assert_close(score, expected)
        assert_close(by_row.logpdf(row), expected)
        assert_close(np.sum(by_row.whiten(row) ** 2), by_row.mahalanobis(row))
        by_row.update(row)
    assert_same_state(by_block, by_row)
    assert_close(by_block.covariance, batch(X, forgetting=0.98)[1])


@rules
def test_what_has_no_meaning_is_refused_by_name(inverse):
    updater = ShrinkageUpdater(3, inverse=inverse)
    with pytest.raises(ValueError, match=f"{inverse}.*merge"):
        updater.merge(updater)
    with pytest.raises(ValueError, match=f"{inverse}.*shrinkage=0"):
        ShrinkageUpdater(3, shrinkage=0, inverse=inverse)
