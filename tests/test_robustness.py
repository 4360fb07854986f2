"""Every public class gives equal answers as a pickle, a copy, a read-only map and from threads.

A new public class needs a line in CASES; the first test sees to that.
"""

import copy
import inspect
import pickle
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict
from functools import cache
from threading import Barrier
from typing import Any, NamedTuple

import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose

import destin
import seqshrink
from seqshrink import (
    RiverDetector,
    ShrinkageCovariance,
    ShrinkageUpdater,
    StreamingDetector,
    StreamingLDA,
    StreamingMixture,
    StreamingMonitor,
    StreamingQDA,
)
from tests.destin.detection import parts
from tests.destin.tiny import classifier, stripes, transformer

THREADS = 4


class Case(NamedTuple):
    make: Any  # a model that has learned
    ask: Any  # its answers, as a list of arrays
    teach: Any
    tolerance: float = 1e-9  # of a twin that has learned more


def rows(count, width, seed):
    rng = np.random.default_rng(seed)
    return rng.standard_normal((count, width)) * np.linspace(1, 3, width) + rng.random((count, 1))


def answers(methods, *inputs):
    return lambda model: [getattr(model, name)(X) for X in inputs for name in methods.split()]


def updater(width, block, singly, **settings):
    """Blocks, single rows and scores in turn, which leaves the most work put off."""

    def make():
        model = ShrinkageUpdater(width, **settings).update(rows(block, width, 0))
        model.score_and_update(rows(singly, width, 1))
        model.update(rows(1, width, 2)[0]).logpdf(rows(1, width, 3)[0])
        return model

    def teach(model):
        model.update(rows(1, width, 6)[0]).score_and_update(rows(5, width, 7))

    methods = "logpdf mahalanobis whiten"
    return Case(make, answers(methods, rows(1, width, 4)[0], rows(30, width, 5)), teach)


def of_rows(make, methods):
    labels = np.arange(90) % 3
    return Case(
        lambda: make().fit(rows(90, 6, 0), labels).partial_fit(rows(1, 6, 1), labels[:1]),
        answers(methods, rows(1, 6, 2), rows(30, 6, 3)),
        lambda model: model.partial_fit(rows(9, 6, 4), labels[:9]),
    )


def of_images(make, methods, shape=(8, 8)):
    """The last images wait for a round to fill, so the first score has to finish it."""
    X, y = stripes(90, shape)
    return Case(
        lambda: make().fit(X[:70], y[:70]).partial_fit(X[70:75], y[70:75]),
        answers(methods, X[80:81], X[81:]),
        lambda model: model.partial_fit(X[75:80], y[75:80]),
        1e-4,  # saving ends the round, and float32 products depend on the size of their batch
    )


CASES = {
    "updater": updater(6, 20, 5),
    "updater, wide": updater(400, 600, 90),
    "updater, few rows": updater(600, 20, 5),
    "updater, forgetting": updater(80, 100, 30, forgetting=0.99),
    "updater, diagonal target": updater(80, 100, 30, target="diagonal"),
    "updater, nonlinear": updater(80, 100, 30, shrinkage="nonlinear"),
    "updater, window": updater(60, 300, 5, window=200),
    "updater, approx1": updater(6, 20, 5, inverse="approx1"),
    "updater, approx2": updater(6, 20, 5, inverse="approx2"),
    "covariance": of_rows(ShrinkageCovariance, "mahalanobis score"),
    "covariance, nonlinear": of_rows(lambda: ShrinkageCovariance("nonlinear"), "mahalanobis score"),
    "qda": of_rows(StreamingQDA, "predict_proba decision_function"),
    "lda": of_rows(StreamingLDA, "predict_proba decision_function"),
    "qda, predictive": of_rows(lambda: StreamingQDA(shrinkage="predictive"), "predict_proba"),
    "lda, predictive": of_rows(lambda: StreamingLDA(shrinkage="predictive"), "predict_proba"),
    "mixture": of_rows(StreamingMixture, "predict_proba score_samples"),
    "mixture, diagonal": of_rows(lambda: StreamingMixture(covariance="diagonal"), "score_samples"),
    "detector": of_rows(StreamingDetector, "decision_function explain"),
    "detector, live": of_rows(StreamingDetector, "decision_function")._replace(
        teach=lambda model: model.score_and_update(rows(40, 6, 4))
    ),
    "monitor": Case(
        lambda: StreamingMonitor().fit(rows(400, 4, 0)),
        answers("decision_function", rows(30, 4, 1)),
        lambda model: model.score_and_update(rows(40, 4, 2)),
    ),
    "river": Case(
        lambda: RiverDetector(StreamingMonitor().fit(rows(400, 4, 0))),
        lambda model: [model.score_one(dict(enumerate(row))) for row in rows(3, 4, 1)],
        lambda model: [model.learn_one(dict(enumerate(row))) for row in rows(5, 4, 2)],
    ),
    "transformer": of_images(transformer, "transform patch_log_likelihood"),
    "transformer, approx1": of_images(lambda: transformer(inverse="approx1"), "transform"),
    "classifier": of_images(lambda: classifier(class_weight="balanced"), "predict_proba transform"),
    "classifier, diagonal": of_images(lambda: classifier(covariance="diagonal"), "predict_proba"),
    "defect detector": Case(
        lambda: parts.detector(false_alarm_rate=0.5).fit(parts.rings(3)),
        answers("decision_function anomaly_map", parts.rings(2, 1)),
        lambda model: model.partial_fit(parts.rings(1, 2)),
    ),
    "class nodes": of_images(lambda: classifier(readout="qda"), "predict_proba score_samples"),
    "layer": Case(
        lambda: destin.LayerSpec(5, ridge=0.2),
        lambda spec: [value for value in asdict(spec).values() if not isinstance(value, str)],
        lambda spec: None,
    ),
}


def mapped(model, folder):
    joblib.dump(model, folder / "model")
    return joblib.load(folder / "model", mmap_mode="r")


TWINS = {
    "pickle": lambda model, _: pickle.loads(pickle.dumps(model)),
    "deep copy": lambda model, _: copy.deepcopy(model),
    "read-only map": mapped,
}


@cache
def expected(name):
    """The answers before and after more learning."""
    make, ask, teach, _ = CASES[name]
    model = make()
    before = ask(model)
    teach(model)
    return before, ask(model)


def assert_equal_answers(found, wanted, tolerance=1e-9):
    for one, other in zip(found, wanted, strict=True):
        assert_allclose(one, other, rtol=tolerance, atol=1e-10)


def test_every_public_class_has_a_case():
    public = [getattr(package, name) for package in (destin, seqshrink) for name in package.__all__]
    covered = {type(case.make()) for case in CASES.values()}
    assert {item for item in public if inspect.isclass(item)} == covered


@pytest.mark.parametrize("used", [False, True], ids=["unused", "used"])
@pytest.mark.parametrize("twin", TWINS)
@pytest.mark.parametrize("name", CASES)
def test_a_twin_answers_alike_and_learns_on_its_own(name, twin, used, tmp_path):
    (make, ask, teach, *_), (before, after) = CASES[name], expected(name)
    model = make()
    if used:
        ask(model)
    other = TWINS[twin](model, tmp_path)
    assert_equal_answers(ask(other), before)
    teach(other)
    assert_equal_answers(ask(other), after, CASES[name].tolerance)
    assert_equal_answers(ask(model), before)


@pytest.mark.parametrize("name", CASES)
def test_threads_score_one_model_at_once(name):
    (make, ask, teach, *_), (before, after) = CASES[name], expected(name)
    model, start = make(), Barrier(THREADS)

    def score(_):
        start.wait()
        return [ask(model) for _ in range(2)]

    with ThreadPoolExecutor(THREADS) as pool:
        for repeats in pool.map(score, range(THREADS)):
            for found in repeats:
                assert_equal_answers(found, before)
    teach(model)
    assert_equal_answers(ask(model), after)
