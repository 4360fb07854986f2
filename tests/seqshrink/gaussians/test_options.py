"""Where a model departs from a lone updater: each named option, against a slow reference."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist
from scipy.stats import multivariate_normal
from sklearn.covariance import oas
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

from seqshrink.gaussians.adaptive import AdaptiveShrinkage
from seqshrink.gaussians.covariances import COVARIANCES
from seqshrink.gaussians.density import Density
from seqshrink.gaussians.stack import Stack
from seqshrink.gaussians.tied import TiedGaussians

FULL = COVARIANCES["shrinkage"]
structures = pytest.mark.parametrize("kind", [FULL, COVARIANCES["diagonal"]])


def correlated(n, width, seed=0):
    mixing = np.random.default_rng(width).normal(size=(width, width))
    return np.random.default_rng(seed).normal(size=(n, width)) @ mixing


def one_group(kind, rows):
    return Stack.of_rows(kind, rows, np.ones(len(rows)), np.zeros(len(rows), int), 1)


def covariance(density):
    return density.structure.covariance(density.whiteners[0])


def in_structure(kind, matrix):
    return matrix if kind is FULL else matrix.diagonal()


@pytest.mark.parametrize(("factor", "prior_rows"), [(1, 0), (0.1, 0), (1, 5), (0.3, 30)])
def test_a_factor_scales_scikit_learns_intensity_and_a_prior_blends_in_the_identity(
    factor, prior_rows
):
    rows, eye = correlated(30, 6), np.eye(6)
    sample, intensity, prior = (
        np.cov(rows.T),
        factor * oas(rows)[1],
        (prior_rows / (30 + prior_rows)) ** 2,
    )
    shrunk = (1 - intensity) * sample + intensity * sample.trace() / 6 * eye
    found = AdaptiveShrinkage((factor,), prior_rows).density(one_group(FULL, rows))
    assert_allclose(covariance(found), (1 - prior) * shrunk + prior * eye, atol=1e-8)


def test_the_chosen_factor_is_the_one_under_which_new_rows_are_likeliest():
    factors, scales = (1.0, 0.03, 0.001), np.geomspace(1, 0.01, 12)
    rows, new = (
        np.random.default_rng(s).normal(size=(n, 12)) * scales for s, n in enumerate([150, 3000])
    )
    stack = one_group(FULL, rows)
    estimates = (covariance(AdaptiveShrinkage((factor,)).density(stack)) for factor in factors)
    likelihoods = [multivariate_normal(rows.mean(0), one).logpdf(new).mean() for one in estimates]
    assert AdaptiveShrinkage(factors).best(stack) == factors[np.argmax(likelihoods)] != 1


@structures
def test_merged_groups_equal_their_rows_together(kind):
    rows = correlated(50, 4)
    merged = one_group(kind, rows[:7]).merged(one_group(kind, rows[7:]))
    assert_allclose(merged.covariances[0], in_structure(kind, np.cov(rows.T, ddof=0)))
    assert_allclose(merged.means[0], rows.mean(axis=0))


@structures
@pytest.mark.parametrize(("n", "width"), [(30, 4), (6, 20)])
def test_leaving_a_row_out_equals_estimating_without_it(kind, n, width):
    rows = correlated(n, width)

    def estimate(learned):
        scatter = np.cov(learned.T, ddof=0) * len(learned)
        return in_structure(kind, 0.8 * scatter / n + 0.3 * np.eye(width))

    density = Density.of(kind.structure, np.array([n]), rows.mean(axis=0)[None], [estimate(rows)])
    without = estimate(rows[1:]) if kind is FULL else np.diag(estimate(rows[1:]))
    expected = cdist([rows[1:].mean(axis=0)], rows[:1], "mahalanobis", VI=np.linalg.inv(without))
    assert_allclose(density.left_out(0, rows[:1], np.array([1 / n]), 0.8), expected[0] ** 2)


@pytest.mark.parametrize("width", [6, 7])
def test_tied_gaussians_hold_the_means_and_the_covariance_of_scikit_learns_lda(width):
    owners, kind = np.arange(90) % 3, COVARIANCES["sample"]
    rows = (correlated(90, width) + 3 * owners[:, None]).astype(np.float32)
    parts = (TiedGaussians.of(kind, rows[s], owners[s], 3) for s in np.s_[:2, 2:])
    density = next(parts).merged(next(parts)).density(kind, ridge=0.1)
    lda = LinearDiscriminantAnalysis(store_covariance=True).fit(rows.astype(float), owners)
    inverse = np.linalg.inv(lda.covariance_ * 90 / 87 + 0.1 * np.eye(width))
    expected = cdist(lda.means_, rows, "mahalanobis", VI=inverse) ** 2
    assert_allclose(density.distances(rows), expected, rtol=1e-3)
    own = rows.reshape(30, 3, width).swapaxes(0, 1)
    assert_allclose(density.distances(own)[1], expected[1, 1::3], rtol=1e-3)
