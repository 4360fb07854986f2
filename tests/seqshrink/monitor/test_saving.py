"""A stream gives the same results however it is cut, stopped and resumed; and it stays small."""

import copy
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import seqshrink
from seqshrink import StreamingMonitor
from seqshrink.storage.archive import read_archive, write_archive
from tests.seqshrink.monitor.format1.make import HERE
from tests.seqshrink.monitor.streams import eventful, sensors

ROWS, TIMES = eventful()
pytestmark = pytest.mark.filterwarnings("ignore:.*(out of order|patience)")


@pytest.mark.parametrize("patience", [None, 60])
@pytest.mark.parametrize("trained", [0, 200])
def test_resuming_gives_the_same_scores_and_events(trained, patience, tmp_path):
    whole = StreamingMonitor(patience=patience)
    if trained:
        whole.fit(ROWS[:trained], times=TIMES[:trained])
    parts, scores = copy.deepcopy(whole), []
    expected = whole.score_and_update(ROWS[trained:], times=TIMES[trained:])
    cuts = [3, 20, 199, 200, 403, 450, 604, 850, 905, 1000]
    for turn, part in enumerate(np.split(np.arange(trained, len(ROWS)), cuts)):
        scores.extend(parts.score_and_update(ROWS[part], times=TIMES[part]))
        seqshrink.save(parts, tmp_path / "monitor")
        parts = (
            seqshrink.load(tmp_path / "monitor") if turn % 2 else pickle.loads(pickle.dumps(parts))
        )
    assert_array_equal(scores, expected)
    assert parts.events() == whole.events()
    assert len(whole.events()) >= 4


def test_single_rows_give_the_same_scores_and_events():
    whole = StreamingMonitor().fit(ROWS[:200])
    single = copy.copy(whole)
    assert_array_equal(
        [single.score_and_update(r) for r in ROWS[200:]], whole.score_and_update(ROWS[200:])
    )
    assert single.events() == whole.events() != []


def test_judging_changes_nothing_and_looks_at_no_later_row():
    monitor = StreamingMonitor().fit(ROWS[:500], times=TIMES[:500])
    before = pickle.dumps(monitor)
    for method in (monitor.predict, monitor.explain, monitor.events):
        method(ROWS[500:], times=TIMES[500:])
    assert_array_equal(
        monitor.score_samples(ROWS[500:610]), monitor.score_samples(ROWS[500:])[:110]
    )
    assert pickle.dumps(monitor) == before
    assert monitor.score_samples(ROWS[500:501]) == monitor.score_and_update(ROWS[500])


def test_memory_does_not_grow_with_the_stream():
    monitor, sizes = StreamingMonitor(memory=500).fit(sensors(3000)), []
    for count in (2000, 8000):
        monitor.score_and_update(sensors(count, seed=count))
        sizes.append(len(pickle.dumps(monitor)))
    assert max(sizes) < 3 * 500 * 12 * 8 + 20_000  # kept and waiting rows, of 12 numbers each


@pytest.mark.parametrize("name", ["monitor.seqshrink", "monitor.pickle"])
@pytest.mark.filterwarnings("ignore:Trying to unpickle")
def test_format_1_scores_as_it_did_and_goes_on(name):
    path, expected = HERE / name, np.load(HERE / "expected.npz")
    monitor = pickle.loads(path.read_bytes()) if "pickle" in name else seqshrink.load(path)
    assert_allclose(
        monitor.score_samples(expected["rows"]), expected["scores"], rtol=1e-9, atol=1e-9
    )
    assert monitor.events()[-1].ongoing
    monitor.score_and_update(expected["rows"])
    event = monitor.events()[-1]
    assert (event.start, event.columns, event.ongoing) == (40, (1,), False)


@pytest.mark.filterwarnings("ignore:Trying to unpickle")
def test_a_pickled_river_detector_scores_as_it_did():
    detector, expected = (
        pickle.loads((HERE / "river.pickle").read_bytes()),
        np.load(HERE / "expected.npz"),
    )
    row = dict(enumerate(expected["rows"][0]))
    assert detector.score_one(row) > 0.99
    detector.learn_one(row)
    assert detector.estimator_.events()[-1].end == 90


@pytest.mark.parametrize("part", ["gaussian", "limits", "columns", "state"])
def test_arrays_that_do_not_fit_never_reach_the_kernel(part, tmp_path):
    version, tree = read_archive(HERE / "monitor.seqshrink", "seqshrink", 1)
    stream = tree["state"]["stream"]
    holder = stream if part == "state" else stream["model"]
    holder[part] = holder[part][:-1]
    write_archive(tmp_path / "bad", "seqshrink", version, tree)
    with pytest.raises(ValueError, match="damaged"):
        seqshrink.load(tmp_path / "bad")
