"""The detector's threshold, its live stream and its explanations."""

from copy import copy

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.metrics import roc_auc_score

from seqshrink import StreamingDetector
from tests.seqshrink.mixture.streams import alarms, blobs, fed, normal, shapes

KINDS = {
    "clusters": lambda rng, n: blobs(n, seed=rng.integers(99))[0],
    "long tails": lambda rng, n: rng.standard_t(3, (n, 5)),
    "wide and sparse": lambda rng, n: np.maximum(
        rng.normal(np.linspace(-3, 2, 200), 1, (n, 200)), 0
    ),
    "mostly binary": lambda rng, n: np.c_[rng.random((n, 10)) < 0.2, rng.normal(size=n)],
}


@shapes
@pytest.mark.parametrize("kind", KINDS)
def test_new_normal_rows_raise_the_share_of_alarms_that_was_asked(kind, covariance):
    rng, rates = np.random.default_rng(0), []
    for _ in range(4):
        detector = StreamingDetector(0.05, covariance=covariance).fit(KINDS[kind](rng, 200))
        rates.append(np.mean(detector.predict(KINDS[kind](rng, 500)) == -1))
    assert 0.025 < np.mean(rates) < 0.09


@pytest.mark.parametrize(
    "prepare", [lambda X: X[X[:, 0].argsort()], lambda X: X[:800].repeat(4, 0)]
)
def test_the_threshold_holds_on_sorted_and_on_repeated_rows(prepare):
    detector = fed(StreamingDetector(0.05, max_components=16), prepare(blobs(3000)[0]), 400)
    assert 0.025 < np.mean(detector.predict(blobs(2000, seed=1)[0]) == -1) < 0.075


def test_the_rate_moves_the_threshold_and_not_the_scores():
    detector, new = StreamingDetector().fit(normal(2000)), normal(5000, seed=1)
    scores = detector.score_samples(new)
    for rate in 0.04, 0.15, 0.5:
        detector.set_params(false_alarm_rate=rate)
        assert_array_equal(detector.decision_function(new), scores - np.log(rate))
        assert np.mean(detector.predict(new) == -1) == pytest.approx(rate, rel=0.5)


def test_a_full_covariance_sees_a_broken_correlation_best():
    X = normal(1400, 3) @ normal(3, 12, seed=1) + 0.1 * normal(1400, 12, seed=2)
    broken = np.arange(400) < 100
    X[:100, 5] += 0.6

    def auroc(covariance):
        detector = StreamingDetector(covariance=covariance).fit(X[400:])
        return roc_auc_score(broken, -detector.score_samples(X[:400]))

    assert auroc("shrinkage") > max(0.9, auroc("diagonal") + 0.1)


def test_a_few_outliers_among_the_learned_rows_are_still_outliers():
    X = normal(600)
    X[[5, 200, 400]] = 30 + normal(3, seed=1)
    assert (StreamingDetector(0.02).fit_predict(X)[[5, 200, 400]] == -1).all()


@pytest.fixture(scope="module")
def trained():
    return StreamingDetector(max_components=16).fit(normal(1000))


def test_a_live_row_gets_the_score_it_had_before_however_the_stream_is_cut():
    X = normal(300)
    X[150:200] += 5
    whole, detector = StreamingDetector().score_and_update(X), StreamingDetector()
    assert detector.score_and_update(X[:1]) == whole[0] == 0
    for row, expected in zip(X[1:, None], whole[1:], strict=True):
        assert detector.score_samples(row) == pytest.approx(expected)
        assert detector.score_and_update(row) == pytest.approx(expected)


def test_a_live_stream_raises_the_share_of_alarms_that_was_asked():
    assert 0.035 < alarms(StreamingDetector(0.05, max_components=8), normal(3000)).mean() < 0.065


@pytest.mark.parametrize("shift, spread, length", [(8, 0.1, 500), (8, 0, 40), (2.5, 1, 300)])
def test_a_burst_teaches_nothing(trained, shift, spread, length):
    detector, burst = copy(trained), shift + spread * normal(length, seed=1)
    before = np.mean(detector.predict(burst) == -1)
    detector.score_and_update(normal(13, seed=2))
    assert alarms(detector, burst).mean() > before - 0.1 > 0.5
    assert alarms(detector, normal(200, seed=3)).mean() < 0.04
    assert np.mean(detector.predict(burst) == -1) > before - 0.1


def test_an_outlier_that_recurs_stays_one(trained):
    X = normal(2000, seed=1)
    X[::20] += 7
    raised = alarms(copy(trained), X).reshape(-1, 20)
    assert raised[:, 0].all()
    assert raised[:, 1:].mean() < 0.02


def test_a_change_that_outlasts_the_patience_becomes_normal(trained):
    detector = copy(trained).set_params(patience=100)
    raised = alarms(detector, 9 + normal(800, seed=1))
    assert raised[:100].all()
    assert raised[200:].mean() < 0.03
    assert np.mean(detector.predict(normal(500, seed=2)) == -1) < 0.03


@pytest.mark.parametrize("forgetting", [1.0, 0.995])
def test_a_drift_is_followed_and_outliers_still_show(forgetting):
    X = normal(2500)
    X[:, 0] += np.maximum(np.arange(2500) - 500, 0) / 100
    X[599::100, 1] += 12
    raised = alarms(StreamingDetector(forgetting=forgetting, max_components=16), X)
    assert raised[500:].reshape(-1, 100)[:, :-1].mean() < 0.03
    assert raised[599::100].all()


@shapes
def test_the_column_at_fault_gets_the_blame(covariance):
    detector = StreamingDetector(covariance=covariance).fit(blobs(900)[0] * [1, 1e3, 1e-3, 1])
    faulty, columns = blobs(80, seed=1)[0], np.arange(80) % 4
    faulty[np.arange(80), columns] -= 60
    blamed = detector.explain(faulty * [1, 1e3, 1e-3, 1]).argmax(axis=1)
    assert np.mean(blamed == columns) > 0.95


def test_blame_is_the_squared_error_of_a_column_given_the_others():
    X = blobs(500, count=1)[0]
    detector = StreamingDetector(n_components=1).fit(X)
    (covariance,), centred = detector.covariances_, X[:9] - detector.means_
    slopes = np.linalg.solve(covariance[1:, 1:], covariance[0, 1:])
    variance = covariance[0, 0] - slopes @ covariance[0, 1:]
    expected = (centred[:, 0] - centred[:, 1:] @ slopes) ** 2 / variance
    assert_allclose(detector.explain(X[:9])[:, 0], expected, rtol=1e-6)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_a_constant_column_that_moves_is_an_alarm_in_any_unit(unit):
    frame = pd.DataFrame(normal(300), columns=list("abc")).assign(valve=0.3 * unit)
    detector, new = StreamingDetector().fit(frame), frame[7:9] * [0, 0, 0, 1]
    new["valve"] = (0.1 + 0.2) * unit, 0.4 * unit
    assert detector.predict(new).tolist() == [1, -1]
    assert detector.explain(new).idxmax(axis=1)[8] == "valve"
