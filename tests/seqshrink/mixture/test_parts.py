"""The formulas under the mixture, each against a slow and obvious reference."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import chi2
from sklearn.covariance import oas

from seqshrink.mixture.calibration import Calibration
from seqshrink.mixture.sample import SIZE, Sample, uniform
from seqshrink.mixture.shapes import SHAPES
from seqshrink.mixture.stack import Stack, left_out
from tests.seqshrink.mixture.streams import blobs, normal, shapes

FULL = SHAPES["shrinkage"]


def one_group(shape, rows):
    return Stack.of_rows(shape, rows, np.ones(len(rows)), np.zeros(len(rows), int), 1)


def test_the_intensity_is_scikit_learns():
    rows = blobs(30, count=1)[0]
    stack = one_group(FULL, rows)
    assert FULL.intensity(stack.counts, stack.spreads) == pytest.approx(oas(rows)[1])


@shapes
def test_pooled_groups_equal_their_rows_together(covariance):
    rows, shape = blobs(50)[0], SHAPES[covariance]
    pooled = one_group(shape, rows[:7]).pooled(one_group(shape, rows[7:]))
    expected = np.cov(rows.T, ddof=0)
    assert_allclose(pooled.spreads[0], expected if shape is FULL else expected.diagonal())
    assert_allclose(pooled.means[0], rows.mean(axis=0))


@pytest.mark.parametrize("n, width", [(30, 4), (6, 20)])
def test_leaving_a_row_out_equals_estimating_without_it(n, width):
    rows, keep = normal(n, width), 0.8

    def distance(learned):
        gap, scatter = rows[0] - learned.mean(axis=0), np.cov(learned.T, ddof=0) * len(learned)
        return gap @ np.linalg.solve(keep * scatter / n + 0.3 * np.eye(width), gap)

    formula = left_out(np.array([distance(rows)]), np.array(keep), np.array(1 / n))
    assert formula == pytest.approx(distance(rows[1:]))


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
def test_an_odder_row_never_scores_higher(pairs):
    oddness, shares = np.array(pairs).T
    scores = Calibration.of(oddness, shares, len(pairs)).score(np.sort([0, *oddness, 1e200]))
    assert scores[0] == 0 > scores[-1] > -np.inf
    assert (np.diff(scores) <= 0).all()
