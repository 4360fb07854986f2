"""False alarms, faults and drift, on seeded streams."""

import numpy as np
import pytest

from seqshrink import StreamingMonitor
from tests.seqshrink.monitor.streams import alarm_rate, eventful, sensors, with_holes


@pytest.mark.parametrize("rho", [0, 0.9, 0.99])
@pytest.mark.parametrize("live", [False, True])
def test_the_rate_holds_on_dependent_rows(rho, live):
    runs = (sensors(4000, 8, rho, seed) for seed in range(3))
    rates = [alarm_rate(StreamingMonitor().fit(rows[:1000]), rows[1000:], live) for rows in runs]
    assert 0.004 < np.mean(rates) < 0.025


def test_another_rate_holds_without_a_new_fit():
    rows = sensors(6000)
    monitor = StreamingMonitor().fit(rows[:2000]).set_params(false_alarm_rate=0.1)
    assert 0.08 < alarm_rate(monitor, rows[2000:]) < 0.13


@pytest.mark.parametrize("share", [0.02, 0.2])
def test_missing_values_move_neither_false_alarms_nor_detection(share):
    rows = sensors(4000, 8, 0.9)
    rows[3500:, 2] += 8
    monitor = StreamingMonitor().fit(with_holes(rows[:1000], share))
    assert 0.004 < alarm_rate(monitor, with_holes(rows[1000:3500], share)) < 0.03
    assert alarm_rate(monitor, with_holes(rows[3500:], share)) > 0.95


@pytest.mark.parametrize("share", [0.002, 0.1])
def test_missing_values_keep_a_tight_relation(share):
    rows = sensors(2500)
    rows[:, 1] = rows[:, 0] + rows[:, 1] / 1000
    monitor = StreamingMonitor().fit(with_holes(rows[:500], share))
    assert alarm_rate(monitor, rows[500:]) < 0.04
    assert alarm_rate(monitor, rows[500:600] + np.array([0, 0.05, 0, 0])) > 0.95


@pytest.mark.parametrize("fault", ["level", "noise", "relation"])
def test_a_fault_is_not_learned_however_long_it_lasts_and_then_ends(fault):
    rows = sensors(4400, 5) @ (np.eye(5) + 0.3)
    rows[:, 1] = rows[:, 0] + 0.1 * rows[:, 1]
    noise = np.random.default_rng(1).normal(size=3000)
    column = 1 if fault == "relation" else 3
    rows[1000:4000, column] += {"level": 12, "noise": 4 * noise, "relation": 1}[fault]
    monitor = StreamingMonitor().fit(rows[:800])
    alarms = monitor.score_and_update(rows[800:]) < monitor.offset_
    assert alarms[200:3200].mean() > 0.98
    assert alarms[3240:].mean() < 0.04
    (event,) = monitor.events()
    assert 190 <= event.start <= 205
    assert 3199 <= event.end < 3240
    assert column in event.columns
    assert len(event.columns) <= 2


def test_only_score_and_update_follows_slow_drift_and_still_sees_a_step():
    rows = sensors(6000) + np.maximum(np.arange(6000) - 1000, 0)[:, None] / 400
    rows[5800:, 0] += 8
    monitor = StreamingMonitor().fit(rows[:1000])
    assert alarm_rate(monitor, rows[4000:5800]) > 0.9
    assert alarm_rate(monitor, rows[1000:5800], live=True) < 0.025
    assert alarm_rate(monitor, rows[5800:], live=True) > 0.95


def test_a_flow_beside_its_running_total_is_followed():
    rows = sensors(4000)
    rows[:, 3] = np.cumsum(rows[:, 0])
    assert alarm_rate(StreamingMonitor().fit(rows[:800]), rows[800:], live=True) < 0.03


def test_a_huge_spike_is_one_short_event_and_is_not_learned():
    rows = sensors(2500)
    rows[700, 2] = -9999
    monitor = StreamingMonitor().fit(rows[:500])
    assert 0.004 < alarm_rate(monitor, rows[500:], live=True) < 0.025
    (event,) = monitor.events()
    assert (event.peak, event.columns[0]) == (200, 2)
    assert event.end - event.start < 15
    assert monitor.predict([[0, 0, 8, 0]]) == [-1]


def test_each_kind_of_event_has_its_rows_columns_and_times():
    rows, times = eventful()
    monitor = StreamingMonitor().fit(rows[:500], times=times[:500])
    with pytest.warns(UserWarning, match="out of order in row 700"):
        events = monitor.events(rows[500:], times=times[500:])
    assert [(e.kind, e.start, e.columns) for e in events] == [
        ("anomaly", 100, (1,)),
        ("stuck", 300, (2,)),
        ("missing", 500, (3,)),
        ("gap", 600, ()),
        ("out of order", 700, ()),
    ]
    assert [e.end for e in events[1:]] == [399, 559, 600, 700]
    assert (events[0].start_time, events[3].start_time) == (times[600], times[1099])
    assert events[1].peak - events[1].start < 20
    assert (monitor.predict(rows[500:900])[320:] == -1).all()
    assert (monitor.explain(rows[500:900])[[150, 350]].argmax(axis=1) == [1, 2]).all()


def test_a_sensor_that_sticks_often_or_for_long_is_named_as_soon_and_for_as_long():
    rows, starts = sensors(6000), [*range(400, 2000, 200), 2200]
    for start in starts:
        rows[start : start + 60 if start < 2200 else None, 1] = rows[start, 1]
    monitor = StreamingMonitor(memory=300).fit(rows[:300])
    monitor.score_and_update(rows[300:])
    stuck = [event for event in monitor.events() if event.kind == "stuck"]
    assert [event.peak + 300 - 11 for event in stuck] == starts
    assert stuck[-1].ongoing


def test_a_coarse_sensor_and_a_setting_are_not_stuck():
    rows = sensors(4000, rho=0.9)
    rows[:, 0], rows[:, 1] = rows[:, 0].round(), np.arange(4000) // 300 % 2
    monitor = StreamingMonitor().fit(rows[:1500])
    assert "stuck" not in {event.kind for event in monitor.events(rows[1500:])}


def test_a_row_after_a_gap_is_not_judged_by_the_row_before_it():
    rows, times = sensors(3000, rho=0.99), np.arange(3000.0)
    monitor, kept = (
        StreamingMonitor().fit(rows[:2000], times=times[:2000]),
        np.r_[2000:2050, 2400:2450],
    )
    assert monitor.predict(rows[kept])[50] == -1
    assert monitor.predict(rows[kept], times=times[kept])[50] == 1


def test_patience_makes_a_lasting_change_normal():
    rows = sensors(2500)
    rows[600:, 0] += 10
    monitor = StreamingMonitor(patience=200).fit(rows[:500])
    with pytest.warns(UserWarning, match="afresh from row 300"):
        alarms = monitor.score_and_update(rows[500:]) < monitor.offset_
    assert alarms[100:300].all()
    assert alarms[300:].mean() < 0.03


def test_partial_fit_teaches_a_second_state_and_rows_may_come_one_by_one():
    rows = sensors(1800)
    monitor = StreamingMonitor()
    for row in rows[:60]:
        monitor.partial_fit([row])
    monitor.partial_fit(rows[60:800])
    assert alarm_rate(monitor, rows[1300:]) < 0.04 < 0.9 < alarm_rate(monitor, rows[1300:] + 9)
    with pytest.warns(UserWarning, match="wrong values"):  # the one jump between the states
        monitor.partial_fit(rows[800:1300] + 9)
    assert alarm_rate(monitor, rows[1300:] + 9) < 0.04


def test_a_stream_needs_no_fit():
    rows = sensors(2000)
    rows[1500:, 1] -= 9
    monitor = StreamingMonitor()
    scores = monitor.score_and_update(rows)
    assert not scores[:50].any()
    assert (scores[400:1500] < monitor.offset_).mean() < 0.03
    assert (scores[1500:] < monitor.offset_).all()
