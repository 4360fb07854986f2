"""The compiled steps between distances and beliefs, against SciPy and NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import softmax as reference
from scipy.stats import multivariate_normal

from destin.hierarchy.beliefs import BELIEFS, raised
from seqshrink.toolkit import COVARIANCES, Gaussians


def gaussians(count, covariance="shrinkage"):
    rows = np.random.default_rng(count).normal(size=(20 * count, 3))
    return Gaussians.empty(COVARIANCES[covariance], count, 3, 0.1).seeded(rows, 0)


@pytest.mark.parametrize("samples", [1, 7, 64, 65, 513])
@pytest.mark.parametrize(("count", "kind"), [(1, "shrinkage"), (5, "diagonal"), (32, "shrinkage")])
def test_beliefs_are_the_weighted_softmax_of_the_log_densities(count, kind, samples):
    rng, found = np.random.default_rng(samples), gaussians(count, kind)
    rows, totals = 2 * rng.standard_normal((samples, 3), np.float32), rng.random(samples)
    logs = [multivariate_normal(m.mean, m.covariance).logpdf(rows) for m in found.members]
    expected = reference(2 * np.reshape(logs, (count, -1)) / 0.7, axis=0) * totals
    assert_allclose(BELIEFS["softmax"](found.bank, rows.T, 0.7, totals), expected, 1e-3, 1e-12)


def test_triangle_is_the_squared_lead_over_the_mean_score():
    found, rows = gaussians(9), np.random.default_rng(0).normal(size=(70, 3))
    scores = np.array(
        [-2 * multivariate_normal(m.mean, m.covariance).logpdf(rows) for m in found.members]
    )
    expected = np.maximum(scores.mean(axis=0) - scores - 0.5, 0) ** 2
    beliefs = BELIEFS["triangle"](found.bank, rows.T, 0.5, expected.sum(axis=0))
    assert_allclose(beliefs, expected, 1e-4, 1e-3)
    # Where no score leads by the margin, the best centroid takes all.
    beliefs = BELIEFS["triangle"](found.bank, rows.T, 1e4, np.ones(70))
    assert_allclose(beliefs, scores == scores.min(axis=0), 1e-6)


@pytest.mark.parametrize("rule", BELIEFS)
def test_a_nan_spoils_its_own_sample_and_no_other(rule):
    samples, bank = np.ones((3, 600), np.float32), gaussians(4).bank
    clean = BELIEFS[rule](bank, samples, 1.0, np.full(600, 2.0))
    assert_allclose(clean.sum(axis=0), 2, rtol=1e-5)
    samples[2, 9] = np.nan
    beliefs = BELIEFS[rule](bank, samples, 1.0, np.full(600, 2.0))
    assert np.isnan(beliefs[:, 9]).all()
    assert_array_equal(np.delete(beliefs, 9, axis=1), np.delete(clean, 9, axis=1))


@pytest.mark.parametrize("power", [0.375, 0.4, 0.5])
def test_raising_keeps_zeros_and_nans(power):
    values = np.float32([0, 1e-30, 0.3, 1, 7, np.nan, 0])
    assert_allclose(raised(values, power), values.astype(float) ** power, rtol=1e-5)
