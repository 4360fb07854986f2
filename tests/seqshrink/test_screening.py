"""Copies, wrong samples and thresholds, on data whose truth is known."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist

from seqshrink.calibration import conservative_rate, lowest_rate, samples_needed, threshold
from seqshrink.screening import copy_groups, fence, wrong_samples


@pytest.mark.parametrize("width", [40, 1000])
@pytest.mark.parametrize(("parts", "frames", "noise"), [(10, 12, 0), (6, 20, 0.05), (300, 2, 0.1)])
def test_frames_of_one_part_are_one_group(width, parts, frames, noise):
    rng = np.random.default_rng(0)
    truth = np.tile(np.arange(parts), frames)
    rows = (
        1e6 + rng.normal(size=(parts, width))[truth] + noise * rng.normal(size=(len(truth), width))
    )
    rows = np.vstack([rows, np.full(width, -9999e6)])
    assert_array_equal(copy_groups(rows), [*truth, parts])


@pytest.mark.parametrize("width", [1, 2, 8, 500])
def test_independent_rows_are_distinct(width):
    rows = np.random.default_rng(0).normal(size=(600, width))
    assert copy_groups(rows).max() >= 590


def test_a_crowded_group_is_a_mode_whose_equal_rows_are_still_copies():
    rng = np.random.default_rng(0)
    rows = 100 * rng.normal(size=(8, 30))[np.arange(400) % 8] + rng.normal(size=(400, 30))
    assert_array_equal(copy_groups(np.vstack([rows, rows[7]]), largest=20), [*range(400), 7])
    assert copy_groups(np.ones((5, 3))).tolist() == [0] * 5 and not len(copy_groups(rows[:0]))


def test_wrong_samples_that_hide_behind_each_other_are_found():
    rows = np.random.default_rng(0).normal(size=(400, 3))

    def scores(trusted):
        inverse = np.linalg.inv(np.cov(rows[trusted].T))
        return cdist([rows[trusted].mean(axis=0)], rows, "mahalanobis", VI=inverse)[0]

    everything = np.ones(400, bool)
    assert not wrong_samples(scores(everything), scores).any()
    rows[:40] += 20
    assert not (scores(everything) > fence(scores(everything))).any()
    assert_array_equal(np.flatnonzero(wrong_samples(scores(everything), scores)), range(40))


@pytest.mark.parametrize(("count", "rate"), [(19, 0.05), (30, 0.05), (50, 0.25), (300, 0.01)])
def test_new_samples_exceed_the_threshold_at_the_rate(count, rate):
    draws = np.random.default_rng(0).random((2000, count))
    assert np.mean([1 - threshold(draw, rate) for draw in draws]) == pytest.approx(rate, rel=0.06)


def test_the_threshold_is_numpys_weibull_quantile_and_copies_share_a_weight():
    scores, rates = np.random.default_rng(0).normal(size=40), np.array([0.001, 0.05, 0.3])
    assert_allclose(threshold(scores, rates), np.quantile(scores, 1 - rates, method="weibull"))
    assert_allclose(threshold(scores, rates, np.full(40, 3.0)), threshold(scores, rates))
    assert threshold(scores, conservative_rate(0.06, 40)) == pytest.approx(np.sort(scores)[-2])
    assert lowest_rate(scores[: samples_needed(0.05)]) == 0.05
