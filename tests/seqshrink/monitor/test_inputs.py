"""Untidy training rows, frames, and input that is refused."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.utils.estimator_checks import parametrize_with_checks

from seqshrink import StreamingMonitor
from tests.seqshrink.monitor.streams import alarm_rate, eventful, minutes, sensors

ROWS = sensors(2600)
TRAIN, NEW = ROWS[:600], ROWS[600:]
FAULTY = NEW[:300] + np.array([0, 8, 0, 0])


def assert_works(monitor, new=NEW, faulty=FAULTY):
    assert 0.002 < alarm_rate(monitor, new) < 0.03
    assert alarm_rate(monitor, faulty) > 0.95


@pytest.mark.parametrize(
    ("cells", "named"),
    [
        (np.s_[[5, 200, 201, 599]], "rows 5, 200, 201, 599"),
        (np.s_[100:220, 1], "column 1, in rows 100, 101"),
        (np.s_[::40, 1], "column 1, in rows 0, 40"),
    ],
)
def test_wrong_values_are_named_and_left_out(cells, named):
    train = TRAIN.copy()
    train[cells] = -9999
    with pytest.warns(UserWarning, match=named):
        assert_works(StreamingMonitor().fit(train))
    with pytest.warns(UserWarning, match="wrong values"):
        assert_works(StreamingMonitor().fit(sensors(300, seed=5)).partial_fit(train))


def test_screening_can_be_turned_off():
    train = TRAIN.copy()
    train[::40, 1] = -9999
    assert alarm_rate(StreamingMonitor(screen=False).fit(train), FAULTY) < 0.1


@pytest.mark.filterwarnings("error")
def test_a_long_tail_and_a_recurring_state_are_not_wrong():
    rows = np.exp(ROWS)
    rows[:, 0] += 100 * (np.arange(len(rows)) // 10 % 12 == 0)
    assert alarm_rate(StreamingMonitor().fit(rows[:1300]), rows[1300:]) < 0.04


def test_a_run_given_three_times_counts_once():
    with pytest.warns(UserWarning, match="1,200 rows that repeat"):
        thrice = StreamingMonitor().fit(np.tile(TRAIN, (3, 1)))
    assert_array_equal(thrice.score_samples(NEW), StreamingMonitor().fit(TRAIN).score_samples(NEW))


def test_rows_that_a_logger_repeats_count_once():
    monitor = StreamingMonitor().fit(np.repeat(TRAIN, 12, axis=0))
    assert_works(monitor)
    assert_works(monitor, np.repeat(NEW, 12, axis=0))


@pytest.mark.parametrize("kinds", ["df", "fd"])
def test_a_constant_column_survives_float32_and_alarms_when_it_moves(kinds):
    rows = np.column_stack([ROWS, np.full(len(ROWS), 0.1)])
    monitor = StreamingMonitor().fit(rows[:600].astype(kinds[0]))
    assert_works(monitor, rows[600:].astype(kinds[1]), rows[600:700] + np.eye(5)[4] / 1000)


def test_a_coarser_export_is_named():
    scales = np.array([1, 1, 0.003, 1])
    monitor = StreamingMonitor().fit(TRAIN * scales + 0.5)
    with pytest.warns(UserWarning, match="rounded values in column 2,"):
        monitor.predict((NEW * scales + 0.5).round(2))


@pytest.mark.parametrize(
    ("scale", "origin"), [(1e-12, 0), (1e12, 0), (1, 1e8), ([1, 1e6, 1, 1e-6], 0)]
)
def test_units_do_not_matter(scale, origin):
    expected = StreamingMonitor().fit(TRAIN).score_and_update(NEW)
    found = StreamingMonitor().fit(TRAIN * scale + origin).score_and_update(NEW * scale + origin)
    assert_allclose(found, expected, atol=1e-3)


@pytest.mark.parametrize(
    "rows",
    [
        ROWS[:, :1],
        np.column_stack([ROWS, ROWS[:, 0], (ROWS[:, 1] * 1.8 + 32).astype("f")]),
        np.column_stack([ROWS, np.where(np.arange(2600) < 700, np.nan, ROWS[::-1, 0])]),
        np.column_stack([ROWS, np.where(np.arange(2600) % 10, np.nan, ROWS[::-1, 0])]),
        np.ones((2600, 2)),
    ],
    ids=["one column", "copied columns", "a late sensor", "a rare sensor", "constant"],
)
@pytest.mark.parametrize("covariance", ["shrinkage", "diagonal"])
def test_degenerate_columns(rows, covariance):
    monitor = StreamingMonitor(covariance=covariance).fit(rows[:600])
    assert alarm_rate(monitor, rows[600:], live=True) < 0.04


@pytest.mark.parametrize("count", [100, 240])  # fewer than a lagged row's values, and just as many
def test_wide_rows(count):
    rows = sensors(count + 300, 120, 0.5)
    assert alarm_rate(StreamingMonitor().fit(rows[:count]), rows[count:]) < 0.06


def test_few_rows_say_which_rate_can_be_had():
    with pytest.warns(UserWarning, match=r"19 rows can vouch for a false alarm rate of 5\.0%"):
        StreamingMonitor().fit(TRAIN[:19])
    with pytest.raises(ValueError, match="at least 10 rows"):
        StreamingMonitor().fit(TRAIN[:9])
    with pytest.raises(ValueError, match="too few rows"):
        StreamingMonitor().partial_fit(TRAIN[:9]).predict(NEW)


def _zoned(data):
    return pd.DataFrame(data).set_index("when").tz_localize("UTC").tz_convert("Asia/Tokyo")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("make", [pd.DataFrame, _zoned, pl.DataFrame, pa.table])
def test_frames_keep_their_names_and_times(make):
    rows, times = (part[:1150] for part in eventful())

    def frame(part):
        return make(
            {"when": times[part].astype("M8[us]")} | dict(zip("abcd", rows[part].T, strict=True))
        )

    train, new = frame(np.s_[:500]), frame(np.s_[500:])
    monitor, plain = (
        StreamingMonitor().fit(train),
        StreamingMonitor().fit(rows[:500], times=times[:500]),
    )
    assert type(monitor.explain(new)) is type(new)
    assert_allclose(
        monitor.score_and_update(new), plain.score_and_update(rows[500:], times=times[500:])
    )
    assert [(e.columns, e.end_time) for e in monitor.events()[1:]] == [
        (("c",), times[899]),
        (("d",), times[1059]),
        ((), times[1100]),
    ]


def test_a_row_of_a_frame_is_one_row():
    frame = pd.DataFrame(ROWS[:603], pd.DatetimeIndex(minutes(603)), list("abcd"))
    one, other = (StreamingMonitor().fit(frame[:600]) for _ in range(2))
    scores = [one.score_and_update(row) for _, row in frame[600:].iterrows()]
    assert_array_equal(scores, other.score_and_update(frame[600:]))


@pytest.mark.parametrize(
    ("rows", "times", "message"),
    [
        ([[0, 0, 0, 0], [0, np.inf, 0, 0]], None, "row 1 of X holds inf in column 1"),
        (np.array([0, 1e300, 0, 0]), None, "overflow"),
        (np.zeros(5), None, "5 features"),
        (NEW[:3], minutes(2), "each of 3 rows"),
        (NEW[:3], [1, 2, 3], "are numbers, but were dates"),
    ],
)
@pytest.mark.parametrize("method", ["score_and_update", "partial_fit"])
def test_bad_input_changes_nothing(rows, times, message, method):
    monitor = StreamingMonitor().fit(TRAIN[:100], times=minutes(100))
    before = pickle.dumps(monitor)
    with pytest.raises(ValueError, match=message):
        getattr(monitor, method)(np.atleast_2d(rows), times=times)
    assert pickle.dumps(monitor) == before


def test_training_rows_that_run_backwards_are_refused():
    with pytest.raises(ValueError, match="oldest first"):
        StreamingMonitor().fit(TRAIN, times=minutes(600)[::-1])


@pytest.mark.parametrize(
    "setting",
    [{"lags": -1}, {"false_alarm_rate": 0}, {"memory": 5}, {"patience": 0}, {"covariance": "x"}],
)
def test_a_bad_setting_is_named(setting):
    with pytest.raises(ValueError, match=next(iter(setting))):
        StreamingMonitor(**setting).fit(TRAIN)


_ORDER = "a row's score depends on the rows before it"


@parametrize_with_checks(
    [StreamingMonitor()],
    expected_failed_checks=lambda _: {
        "check_methods_sample_order_invariance": _ORDER,
        "check_methods_subset_invariance": _ORDER,
    },
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_scikit_learns_checks(estimator, check):
    check(estimator)
