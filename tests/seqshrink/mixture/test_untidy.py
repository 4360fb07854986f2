"""Training rows that are not clean: wrong ones, copies, too few, rounded or dependent ones."""

import pickle
import tracemalloc
import warnings
from contextlib import contextmanager

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter

from seqshrink import StreamingDetector, StreamingMixture, load, save
from tests.seqshrink.mixture.streams import alarms, blobs, both, fed, normal


@contextmanager
def reacting(action):
    with warnings.catch_warnings():
        warnings.simplefilter(action)
        yield


def detector(rate=0.01, **settings):
    return StreamingDetector(rate, max_components=8, **settings)


def rate(model, X):
    return np.mean(model.predict(X) == -1)


def plant(n, seed=0):
    """Correlated columns in unlike units."""
    shared = normal(n, 2, seed) @ normal(2, 6, seed=99)
    return (30 + shared + 0.1 * normal(n, 6, seed + 50)) * 10.0 ** np.arange(-2, 4)


WRONG = {
    "a sentinel": (5, lambda X: np.full_like(X, -9999)),
    "zeros in a tenth": (60, lambda X: 0 * X),
    "one dead sensor": (40, lambda X: X * [0, 1, 1, 1, 1, 1]),
    "a broken correlation": (8, lambda X: np.add(X, [0, 0, 2.5, 0, 0, 0])),
    "scattered faults": (60, lambda X: X * (1 + 0.3 * normal(*X.shape, seed=7))),
}


@pytest.mark.parametrize("fault", WRONG)
def test_wrong_rows_are_named_and_the_model_is_that_of_the_others(fault):
    (count, spoil), X = WRONG[fault], plant(600)
    places = np.arange(count) * 9 + 3
    X[places] = spoil(X[places])
    model = detector()
    with pytest.warns(UserWarning, match=r"left out rows 3, 12, 21.*screen=False"):
        assert (model.fit_predict(X)[places] == -1).all()
    assert_array_equal(model.suspects_, places)
    clean = detector().fit(np.delete(X, places, axis=0))
    assert_array_equal(model.score_samples(X), clean.score_samples(X))


@both
@pytest.mark.parametrize("batch", [1, 25, 300])
def test_sentinels_are_left_out_of_batches_of_any_size(kind, batch):
    X = normal(300)
    X[[40, 41, 200]] = -9999
    with pytest.warns(UserWarning, match="left out row"):
        model = fed(kind(n_components=1), X, batch)
    assert_allclose(model.means_[0], X[X[:, 0] > -9999].mean(axis=0), atol=1e-12)


@both
def test_screening_can_be_turned_off_and_a_warning_that_is_an_error_changes_nothing(kind):
    X = np.r_[normal(200), [[1e4, 0, 0]]]
    with reacting("error"):
        model = kind(n_components=1, screen=False).fit(X)
        assert_allclose(model.means_[0], X.mean(axis=0))
        model = kind().fit(X[:200])
        before = pickle.dumps(model)
        with pytest.raises(UserWarning, match="row 200"):
            model.partial_fit(X)
    assert pickle.dumps(model) == before


def test_suspects_of_a_dask_array_are_numbered_as_its_rows():
    X = normal(300)
    X[[7, 250]] = 1e3
    with pytest.warns(UserWarning, match="rows 7, 250"):
        detector().fit(da.from_array(X, chunks=100))


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng: rng.standard_t(4, (800, 5)),
        lambda rng: rng.lognormal(size=(800, 5)) * (rng.random((800, 5)) < 0.2),
        lambda rng: rng.random((800, 6)) < 0.05,
        lambda rng: rng.poisson(2, (800, 2)),
        lambda rng: blobs(800, 5)[0][np.argsort(blobs(800, 5)[1])],
    ],
    ids=["long tails", "mostly zero", "flags", "counts", "sorted clusters"],
)
def test_clean_rows_give_no_warning(draw):
    with reacting("error"):
        X = draw(np.random.default_rng(0))
        model = detector().fit(X)
        model.predict(X[:100])
    assert not len(model.suspects_)


def test_a_rare_mode_is_learned_and_said():
    X = normal(600)
    X[::20] += 15
    with pytest.warns(UserWarning, match="rows 0, 20, 40.*normal state"):
        assert rate(detector().fit(X), 15 + normal(200, seed=1)) < 0.1


def test_a_sentinel_that_is_too_common_to_leave_out_is_named():
    X = normal(300)
    X[::3, 1] = -9999
    with pytest.warns(UserWarning, match="learned rows 0, 3, 6.* and 90 more"):
        detector().fit(X)


def test_a_mode_that_comes_a_row_at_a_time_is_learned_whole_across_a_save(tmp_path):
    model, new = detector().fit(normal(300)), 15 + normal(30, seed=1)
    with reacting("ignore"):
        save(fed(model, new[:10], 1), tmp_path / "model")
        assert rate(model, new) == 1
        model = fed(load(tmp_path / "model"), new[10:], 1)
    assert model.n_distinct_ == 330
    assert rate(model, 15 + normal(200, seed=2)) < 0.1


def test_a_lasting_change_is_learned_without_its_sentinels():
    model, X = detector(patience=100).fit(normal(300)), 9 + normal(300, seed=1)
    X[10::15] = -9999
    model.score_and_update(X)
    assert model.means_.min() > -10


@pytest.mark.parametrize(
    ("parts", "frames", "noise", "arrange"),
    [
        (60, 3, 0, np.tile),
        (60, 3, 0.03, np.tile),
        (10, 12, 0, np.repeat),
        (6, 20, 0.03, np.repeat),
        (150, 20, 0.03, np.repeat),
        (40, 10, 0.05, np.tile),
    ],
)
def test_copies_count_once_and_the_rate_holds(parts, frames, noise, arrange):
    rates = []
    for seed in range(3):
        X = normal(parts, 20, seed)[arrange(np.arange(parts), frames)]
        with pytest.warns(UserWarning) as caught:
            model = detector(0.05).fit(X + noise * normal(*X.shape, seed=9))
        assert any("distinct ones" in str(note.message) for note in caught)
        assert model.n_distinct_ == pytest.approx(parts, rel=0.02)
        rates.append(rate(model, normal(500, 20, seed=8)))
        assert rate(model, 12 + normal(50, 20)) == 1
    assert (0.015 if parts > 20 else -1) < np.mean(rates) < 0.1


def test_copies_are_found_across_calls():
    model = detector(0.05)
    with pytest.warns(UserWarning, match="count as 60 distinct"):
        fed(model, np.tile(normal(60, 20), (3, 1)), 60)
    assert rate(model, normal(500, 20, seed=1)) < 0.12


def test_tight_clusters_are_not_copies():
    centres, labels = 30 * normal(8, 20), np.random.default_rng(0).integers(8, size=200)
    X = centres[labels] + 2 * normal(200, 20, seed=1)
    assert detector().fit(X).n_distinct_ == 200
    assert StreamingMixture().fit(X[labels.argsort()]).n_components_ == 8


def test_too_few_rows_say_which_rate_can_be_had():
    with pytest.warns(UserWarning, match=r"19 distinct rows .* 5\.00% .* needs 99"):
        detector().fit(normal(19))
    with reacting("error"):
        detector(0.05).fit(normal(19))


@pytest.mark.parametrize(("learned", "scored"), [("d", "f"), ("f", "d")])
def test_a_constant_that_passed_through_float32_is_no_alarm(learned, scored):
    X = np.c_[normal(900), np.full(900, 0.1), np.full(900, 12345.678)]
    with reacting("error"):
        model = detector().fit(X[:500].astype(learned))
        assert rate(model, X[500:].astype(scored)) < 0.03
    assert rate(model, np.add(X[500:], [0, 0, 0, 1e-4, 0])) == 1


@pytest.mark.parametrize(
    ("level", "spread", "rounding"),
    [
        (20.1234, 0.0005, lambda X: X.round(2)),
        (0.1234, 0, lambda X: X.round(2).astype("f")),
        (7.3, 0.01, np.round),
        (1e6 + 0.1, 0.001, np.float32),
    ],
)
def test_rounding_that_raises_alarms_names_its_column(level, spread, rounding):
    X = np.c_[30 * normal(600, 2), level + spread * normal(600, 1, seed=1)]
    exact, rounded = (pd.DataFrame(rows, columns=["a", "b", "calm"]) for rows in (X, rounding(X)))
    model = detector().fit(exact[:400])
    for call, rows in (model.predict, 200), (model.predict, 1), (model.score_and_update, 10):
        with pytest.warns(UserWarning, match="X has rounded values in column 'calm',"):
            call(rounded[-rows:])
    with reacting("error"):  # a true fault, and one whose value is round
        assert rate(model, exact[400:] + np.array([0, 0, 3.21])) == 1
        assert rate(model, exact[400:].assign(calm=-9999.0)) == 1


def test_rounded_training_rows_are_named_too():
    X = np.c_[normal(600, 2), 20.1234 + 0.0002 * normal(600, 1, seed=1)]
    with pytest.warns(UserWarning, match="learned rows had rounded values in column 2,"):
        detector().fit(X[:400].round(2)).predict(X[400:])


@pytest.mark.parametrize("coefficient", [0.9, 0.99])
def test_dependent_rows_are_said(coefficient):
    X = lfilter([1], [1, -coefficient], normal(500, 8), axis=0)
    with pytest.warns(UserWarning, match="not independent.*StreamingMonitor"):
        StreamingDetector().fit(X)


def test_a_random_walk_is_followed_and_a_jump_in_it_is_not():
    X = normal(1800, 5)
    X[:, 0] = (X[:, 0] + 0.4 * (np.arange(1800) > 700)).cumsum()  # it sets off and never returns
    X[1700:, 0] += 300
    with reacting("ignore"):
        raised = alarms(detector(forgetting=0.998).fit(X[:600]), X[600:])
    assert raised[:1100].mean() < 0.04
    assert raised[1100:].all()


@both
def test_wide_diagonal_rows_take_a_few_copies_of_the_input(kind):
    X = normal(1600, 800)
    kind(covariance="diagonal").fit(X[:50])  # so that no import is counted
    tracemalloc.start()
    kind(covariance="diagonal").fit(X)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 6 * X.nbytes
