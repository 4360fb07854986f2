"""Scoring never writes to a model, and learning on read-only state copies it first."""

import copy
import pickle
from concurrent.futures import ThreadPoolExecutor

import joblib
import numpy as np
import pytest
from numpy.testing import assert_array_equal, assert_equal

from seqshrink import ShrinkageCovariance, ShrinkageUpdater
from tests.seqshrink.reference import assert_matches_batch, assert_same_state, correlated

SETTINGS = {
    "small": (6, {}),
    "basis": (130, {"forgetting": 0.99}),
    "diagonal": (130, {"target": "diagonal"}),
    "rows only": (520, {}),
    "nonlinear": (6, {"shrinkage": "nonlinear"}),
    "approx1": (6, {"inverse": "approx1"}),
    "approx2": (6, {"inverse": "approx2"}),
}
STEPS = {
    "block": lambda updater, X: updater.update(X[:5]),
    "scored block": lambda updater, X: updater.score_and_update(X[5:12]),
    "row": lambda updater, X: updater.update(X[12], 0.5),
    "block of one": lambda updater, X: updater.update(X[13:14], 3),
    "scored row": lambda updater, X: updater.score_and_update(X[14]),
    "decay": lambda updater, X: updater._decay(0.5),
}
settings = pytest.mark.parametrize("name", SETTINGS)


def start(name):
    p, options = SETTINGS[name]
    X = correlated(40, p)
    return ShrinkageUpdater(p, **options).update(X[15:]), X


def answers(updater, X):
    return [updater.logdet, updater.logpdf(X[0]), updater.mahalanobis(X[:3]), updater.solve(X[0])]


@settings
@pytest.mark.parametrize("mode", ["r", "r+"])
def test_a_mapped_updater_answers_and_learns_and_its_file_stays(name, mode, tmp_path):
    updater, X = start(name)
    for index, step in enumerate(STEPS.values()):
        step(updater, X)
        path = tmp_path / str(index)
        joblib.dump(updater, path)
        written = path.read_bytes()
        for following in STEPS.values():
            mapped, twin = joblib.load(path, mmap_mode=mode), copy.copy(updater)
            following(mapped, X), following(twin, X)
            assert_same_state(mapped, twin)
        mapped = joblib.load(path, mmap_mode=mode)
        assert_equal(answers(mapped, X), answers(updater, X))
        assert path.read_bytes() == written
    assert_array_equal(mapped.whiten(X), updater.whiten(X))


@settings
def test_scoring_changes_no_later_answer(name):
    (asked, X), (left_alone, _) = start(name), start(name)
    for step in ["row"] * 60 + list(STEPS) * 2:
        answers(asked, X)
        for updater in (asked, left_alone):
            STEPS[step](updater, X)
        if step != "row":
            assert_same_state(asked, left_alone)
    before = pickle.dumps(left_alone)
    assert_equal(answers(asked, X), answers(left_alone, X))
    assert pickle.dumps(left_alone) == before


def test_a_basis_worked_out_late_is_exact():
    X, weights = correlated(80, 130), np.random.default_rng(0).uniform(0, 1, 80)
    updater = ShrinkageUpdater(130, forgetting=0.95).update(X[:50], weights[:50])
    for n in range(50, 80):
        updater.update(X[n] if n % 2 else X[n : n + 1], weights[n])
    assert_matches_batch(updater, X, weights=weights, forgetting=0.95)
    assert updater._state()["basis"]["columns"].shape[0] == 28


@settings
def test_threads_get_equal_answers(name):
    updater, X = start(name)
    for step in ("scored block", "row", "row", "row"):
        STEPS[step](updater, X)
    expected = [pickle.loads(pickle.dumps(updater)).logpdf(row) for row in X[:4]]
    updater = pickle.loads(pickle.dumps(updater))
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(updater.logpdf, np.tile(X[:4], (50, 1)))) == expected * 50


def test_a_mapped_estimator_answers_and_learns(tmp_path):
    X = correlated(30, 130)
    model = ShrinkageCovariance().fit(X[:27]).partial_fit(X[27:28]).partial_fit(X[28:29])
    joblib.dump(model, tmp_path / "model")
    mapped = joblib.load(tmp_path / "model", mmap_mode="r")
    assert mapped.score(X[:1]) == model.score(X[:1])
    assert_same_state(mapped.partial_fit(X[29:]), model.partial_fit(X[29:]))
