"""The diagonal target on a settled stream, against the batch formula and a factor for each row."""

import copy

import numpy as np
import pytest

from seqshrink import ShrinkageUpdater
from seqshrink.inverse.kernels import series
from tests.seqshrink.inverse.test_sweep import batch_score, spoil
from tests.seqshrink.reference import assert_same_state, correlated

START, P = 6000, 20


@pytest.fixture
def runs(monkeypatch):
    """How many rows each call of the series took."""
    counts, real = [], series.score_rows

    def counted(*arguments):
        counts.append(real(*arguments))
        return counts[-1]

    monkeypatch.setattr(series, "score_rows", counted)
    return counts


def assert_equals_single_calls(X, weights, **options):
    updater = ShrinkageUpdater(P, target="diagonal", **options).update(X[:START], weights[:START])
    careful, rest = copy.copy(updater), (X[START:], weights[START:])
    expected = [careful.score_and_update(*pair) for pair in zip(*rest, strict=True)]
    np.testing.assert_allclose(updater.score_and_update(*rest), expected, rtol=1e-9)
    for each in (updater, careful):
        each.update(X[:2])  # which forgets the routes
        each._rule._retry_step = 0
    assert_same_state(updater, careful)


@pytest.mark.parametrize(
    "options", [{}, {"shrinkage": "oas", "ridge": 1e-9}, {"forgetting": 0.9999}], ids=str
)
def test_long_runs_equal_the_batch_formula(options, runs):
    X = np.random.default_rng(0).normal(size=(START + 400, P))
    X = (X + np.roll(X, 1, axis=1) / 2) * np.geomspace(1e-2, 1e2, P)
    weights, options = np.linspace(0.5, 1, len(X)), options | {"target": "diagonal"}
    updater = ShrinkageUpdater(P, **options).update(X[:START], weights[:START])
    scores = updater.score_and_update(X[START:], weights[START:])
    assert sum(runs) > 390 and len(runs) < 20
    expected = [batch_score(X, START + n, weights, **options) for n in range(0, 400, 57)]
    np.testing.assert_allclose(scores[::57], expected, rtol=1e-11)


@pytest.mark.parametrize("kind", ["outlier", "repeated outlier", "jump", "heavy row", "white"])
def test_a_hard_stream_scores_as_it_does_row_by_row(kind, runs):
    X, weights = correlated(START + 60, P), np.ones(START + 60)
    spoil(kind, X, weights, START + 5)
    assert_equals_single_calls(X, weights)
    assert runs


@pytest.mark.parametrize("shrinkage", ["unbiased", 1e-12, 0.5, 1.0])
def test_constant_and_collinear_features(shrinkage):
    X = correlated(START + 40, P)
    X[:, 0], X[:, 1] = 3, X[:, 2] + X[:, 3]
    assert_equals_single_calls(X, np.ones(len(X)), shrinkage=shrinkage)
