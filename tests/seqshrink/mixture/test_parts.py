"""The formulas under the mixture, each against a slow and obvious reference."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import chi2

from seqshrink.mixture.calibration import Calibration
from seqshrink.mixture.sample import SIZE, Sample, uniform


def test_the_sample_is_bounded_and_fair_whatever_the_batches():
    rows = np.arange(20_000.0)[:, None]
    weights = 1 + rows[:, 0] / 2000

    def sampled(cuts):
        sample = Sample.empty(1)
        for part in np.split(np.arange(20_000), cuts):
            sample = sample.extended(
                rows[part], weights[part], uniform(3, int(part[0]), len(part)), 1.0
            )
        return sample

    whole = sampled([])
    assert len(whole.rows) == SIZE
    assert_array_equal(sampled([1, 2, 3000, 19_999]).rows, whole.rows)
    assert whole.shares @ whole.rows == pytest.approx(np.average(rows, 0, weights), rel=0.03)


def test_scores_are_the_tail_of_a_known_distribution():
    levels = np.array([0.5, 0.05, 0.01, 0.002])
    calibration = Calibration.of(chi2.isf(np.arange(1, 2001) / 2001, 5), np.ones(2000), 2000)
    assert_allclose(np.exp(calibration.score(chi2.isf(levels, 5))), levels, rtol=0.02)
    assert 1e-6 < np.exp(calibration.score(chi2.isf(1e-6, 5))) < 1e-4  # it errs on the safe side


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.lists(st.tuples(st.floats(0, 1e100), st.floats(1e-30, 1)), min_size=1, max_size=30))
def test_a_more_anomalous_row_never_scores_higher(pairs):
    values, shares = np.array(pairs).T
    scores = Calibration.of(values, shares, len(pairs)).score(np.sort([0, *values, 1e200]))
    assert scores[0] == 0 > scores[-1] > -np.inf
    assert (np.diff(scores) <= 0).all()
