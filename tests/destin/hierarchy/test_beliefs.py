"""The compiled steps between distances and beliefs, against SciPy and NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import softmax as reference

from destin.hierarchy.beliefs import normalise, raised, softmax


@pytest.mark.parametrize("samples", [1, 7, 511, 512, 513, 1500])
@pytest.mark.parametrize("centroids", [1, 5, 32])
def test_normalised_beliefs_are_the_weighted_softmax(centroids, samples):
    rng = np.random.default_rng(samples)
    distances = 40 * rng.random((centroids, samples), np.float32)
    logdets, totals = rng.standard_normal(centroids, np.float32), rng.random(samples)
    expected = reference(-(distances + logdets[:, None].astype(float)) / 0.7, axis=0) * totals
    beliefs = softmax(distances, logdets, 0.7)
    normalise(beliefs, totals)
    assert_allclose(beliefs, expected, rtol=1e-4, atol=1e-12)


def test_a_nan_distance_spoils_its_own_sample_and_no_other():
    distances = np.ones((4, 20), np.float32)
    distances[2, 9] = np.nan
    beliefs = softmax(distances, np.zeros(4, np.float32), 1.0)
    normalise(beliefs, np.ones(20))
    assert np.isnan(beliefs[:, 9]).all()
    assert_array_equal(np.delete(beliefs, 9, axis=1), 0.25)


def test_raising_keeps_zeros_and_nans():
    values = np.float32([0, 1e-30, 0.3, 1, 7, np.nan, 0])
    assert_allclose(raised(values, 0.4), values.astype(float) ** 0.4, rtol=1e-5)
