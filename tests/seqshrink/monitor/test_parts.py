"""The kernel and the lagged Gaussian, beside the textbook formulas."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from seqshrink import StreamingMonitor
from seqshrink.monitor import kernel
from seqshrink.monitor.lagged import Estimator, lagged_rows
from seqshrink.monitor.times import Clock
from tests.seqshrink.monitor.streams import sensors, with_holes


def conditional(covariance, row):
    """The mean and covariance of the whole row, given its values that are not NaN."""
    seen = np.isfinite(row)
    gain = covariance[:, seen] @ np.linalg.inv(covariance[np.ix_(seen, seen)])
    return gain @ row[seen], covariance - gain @ covariance[seen]


@pytest.mark.parametrize("share", [0, 0.3])
def test_the_residual_is_the_expected_distance_from_the_one_step_prediction(share):
    rows = sensors(660) @ np.random.default_rng(1).normal(size=(4, 4))
    model = StreamingMonitor(lags=2).fit(rows[:600])._stream.model
    new, skipped = with_holes(rows[600:], share), np.zeros(60)
    skipped[[20, 40]] = 1, 5
    statistics = model.watched(new, skipped, model.new_state())[1]
    found = (statistics[:, kernel.RESIDUAL] / model.limits[kernel.RESIDUAL, :4]).sum(axis=1)

    covariance = np.linalg.inv(model.gaussian[16:])
    error = np.hstack([np.eye(4), -covariance[:4, 4:] @ np.linalg.inv(covariance[4:, 4:])])
    form = error.T @ np.linalg.inv(error @ covariance @ error.T) @ error
    standard = (new - model.columns[kernel.CENTRE]) / model.columns[kernel.SCALE]
    moments = [conditional(covariance, row) for row in lagged_rows(standard, skipped, 2)]
    assert_allclose(found, [mean @ form @ mean + np.trace(form @ rest) for mean, rest in moments])


def test_lagged_rows_leave_room_for_skipped_ones():
    lagged = lagged_rows(np.array([[1.0], [2], [3], [4]]), np.array([0, 0, 1, 9]), 2)
    nan = np.nan
    assert_array_equal(lagged, [[1, nan, nan], [2, 1, nan], [3, nan, 2], [4, nan, nan]])


def test_a_fifth_of_the_cells_missing_biases_no_covariance():
    rows = sensors(6000, 3, 0.8) @ np.array([[1, 0.9, 0], [0, 0.436, 0.6], [0, 0, 0.8]])
    holed, none = with_holes(rows, 0.2), np.zeros(len(rows))
    estimator = Estimator.of(False, holed, none, np.zeros(3))
    estimate = estimator.covariance(estimator.completed(lagged_rows(holed, none, 1)))
    whole = np.cov(np.hstack([rows[1:], rows[:-1]]).T)
    assert_allclose(estimate, whole, atol=0.05)
    assert_allclose(np.linalg.eigvalsh(estimate), np.linalg.eigvalsh(whole), rtol=0.12)


def test_lags_are_chosen_from_the_data():
    rows = np.random.default_rng(0).normal(size=(1000, 3))
    assert StreamingMonitor().fit(rows).lags_ == 1
    for t in range(2, len(rows)):
        rows[t] += 1.5 * rows[t - 1] - 0.8 * rows[t - 2]
    assert StreamingMonitor().fit(rows).lags_ == 2


def test_the_clock_tells_a_dropped_row_a_gap_a_late_row_and_a_clock_set_back():
    times = np.array([0, 1, 3, 4, 30, 31, 10, 32, np.nan, 34, 34, 15, 16, 17.0])
    _, skipped, irregular = Clock().paced(np.ones(20)).read(times)
    assert irregular == {4: 4, 6: 31, 11: 34}
    assert_array_equal(np.flatnonzero(skipped), [2, 4, 6, 7, 11])
    assert skipped[2] == 1
