"""A window equals the batch estimate of its rows."""

import pickle

import numpy as np
import pytest

from seqshrink import ShrinkageUpdater, load, save
from tests.seqshrink.reference import (
    assert_close,
    assert_matches_batch,
    assert_same_state,
    correlated,
    logpdf,
)

SETTINGS = [{}, {"target": "diagonal"}, {"shrinkage": "oas", "forgetting": 0.99, "ridge": 0.1}]
sizes = pytest.mark.parametrize(("window", "p"), [(5, 3), (20, 30), (300, 30)])


@sizes
@pytest.mark.parametrize("settings", SETTINGS, ids=str)
def test_any_batches_give_the_estimate_of_the_last_rows(window, p, settings):
    rng = np.random.default_rng(0)
    X, weights = correlated(1200, p), rng.uniform(0.2, 1, 1200)
    updater, done = ShrinkageUpdater(p, window=window, **settings), 0
    for count in [4, 1, 59, 1, 64, 200, 1, 1, 400, 63, 299, 1]:
        updater.update(X[done : done + count], weights[done : done + count])
        done += count
        last = slice(max(done - window, 0), done)
        assert_matches_batch(updater, X[last], weights=weights[last], **settings)


@sizes
@pytest.mark.parametrize("spike", [1e9, 1e50])
def test_a_spike_leaves_no_trace(window, p, spike):
    X = correlated(window + 40, p) + 1e3
    X[39] = spike
    updater = ShrinkageUpdater(p, window=window).update(X[:30])
    assert np.isfinite(updater.score_and_update(X[30:])).all()
    assert_matches_batch(updater, X[40:], 1e-10)
    assert updater.n == window


def test_each_row_is_scored_by_the_rows_before_it():
    X = correlated(30, 4)
    scores = ShrinkageUpdater(4, window=10).score_and_update(X)
    assert_close(scores[3:], [logpdf(X[i], X[max(i - 10, 0) : i]) for i in range(3, 30)])


@sizes
@pytest.mark.parametrize("stop", [0, 3, 128, 450])
def test_a_saved_window_carries_on_bit_for_bit(window, p, stop, tmp_path):
    X, updater = correlated(stop + 70, p), ShrinkageUpdater(p, window=window)
    save(updater.update(X[:stop]), tmp_path / "window")
    twins = load(tmp_path / "window"), pickle.loads(pickle.dumps(updater))
    expected = updater.score_and_update(X[stop:])
    for twin in twins:
        np.testing.assert_array_equal(twin.score_and_update(X[stop:]), expected)
        assert_same_state(twin, updater)


def test_merging_keeps_the_latest_rows_and_the_callers_rows_are_copied():
    X = correlated(30, 3)
    given = X.copy()
    first, second = (ShrinkageUpdater(3, window=12).update(part) for part in np.split(given, [25]))
    given[:] = 0
    assert_matches_batch(first.merge(second), X[-12:])
    with pytest.raises(ValueError, match="window=None into window=12"):
        first.merge(ShrinkageUpdater(3))


@pytest.mark.parametrize("window", [0, -1, 2.5, True, "10"])
def test_a_window_is_a_count(window):
    with pytest.raises(ValueError, match="window must be"):
        ShrinkageUpdater(3, window=window)


def test_a_window_needs_the_exact_inverse():
    with pytest.raises(ValueError, match="inverse='exact'"):
        ShrinkageUpdater(3, inverse="approx1", window=5)
