"""`RiverDetector` in river's checks and pipelines, and without river."""

import math
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from river import anomaly, checks, preprocessing

from seqshrink import RiverDetector, StreamingDetector, StreamingMonitor
from tests.seqshrink.monitor.streams import minutes, sensors


def dicts(rows):
    return [dict(zip("abcdef", row, strict=False)) for row in rows.tolist()]


@pytest.mark.parametrize("estimator", [StreamingMonitor(), StreamingDetector(n_components=1)])
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_rivers_checks(estimator, monkeypatch):
    """They run on generated rows, since river would download its own."""
    rows, wrong = sensors(130, 6, 0.0), np.isin(np.arange(130), [90, 120])
    rows[wrong] += 9
    monkeypatch.setattr(
        checks, "_yield_datasets", lambda *_, **__: [list(zip(dicts(rows), wrong, strict=True))]
    )
    checks.check_estimator(RiverDetector(estimator))


def test_it_scores_as_its_monitor_does_which_it_leaves_alone():
    rows = sensors(700)
    rows[600:, 2] += 9
    monitor = StreamingMonitor().fit(pd.DataFrame(rows[:300], columns=list("abcd")))
    detector, scores = RiverDetector(monitor), []
    for row in dicts(rows[300:]):
        scores.append(detector.score_one(dict(reversed(row.items()))))
        detector.learn_one(row)
    expected = monitor.score_and_update(pd.DataFrame(rows[300:], columns=list("abcd")))
    usual = expected > math.log(0.01)
    assert_allclose(np.array(scores)[usual], 1 - np.exp(expected[usual]), atol=1e-12)
    assert (np.array(scores)[~usual] > 0.99).all()
    assert detector.estimator_.events() == monitor.events() != []


def test_in_a_pipeline_with_a_filter():
    rows = sensors(600)
    rows[550] += 9
    model = preprocessing.StandardScaler() | anomaly.ThresholdFilter(
        RiverDetector(StreamingMonitor()), 0.998
    )
    scores = []
    for row in dicts(rows):
        scores.append(model.score_one(row))
        model.learn_one(row)
    assert np.argmax(scores[400:]) == 150


def test_times_missing_values_new_features_and_text():
    detector, times = RiverDetector(StreamingMonitor()), minutes(200).tolist()
    for time, row in zip(times[:100] + times[150:], dicts(sensors(150)), strict=True):
        detector.learn_one(row | {"when": time} | ({"b": None} if time.minute == 7 else {}))
    assert [event.start for event in detector.estimator_.events() if event.kind == "gap"] == [100]
    with pytest.warns(UserWarning, match="ignoring feature 'z'"):
        detector.learn_one({"a": 0, "z": 1})
    with pytest.raises(ValueError, match="feature 'a' holds 'high'"):
        detector.learn_one({"a": "high"})


def test_it_needs_neither_river_nor_destin():
    code = (
        "import sys; sys.modules['river'] = sys.modules['destin'] = None; import seqshrink as s; "
        "import seqshrink.cli; assert 'numpy' not in sys.modules; import seqshrink.cli.session; "
        "d = s.RiverDetector(s.StreamingMonitor()); d.learn_one({'a': 1}); print(d.score_one({}))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "0.0\n"
