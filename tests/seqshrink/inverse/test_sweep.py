"""Long blocks of score-then-update, against the batch formula and against one row at a time."""

import copy
import subprocess
import sys
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from seqshrink import ShrinkageUpdater
from seqshrink.inverse import sweep
from tests.seqshrink.reference import assert_close, assert_matches_batch, batch, correlated

VARIANTS = [
    {},
    {"shrinkage": "ledoit-wolf", "ddof": 0, "ridge": 0.01},
    {"shrinkage": "oas", "forgetting": 0.98},
    {"shrinkage": 0.3},
    {"shrinkage": 1.0},
    {"shrinkage": 0.0, "ridge": 0.2},
    {"forgetting": 0.99},
]


def batch_score(X, n, weights=None, **options):
    mean, covariance, _ = batch(X[:n], None if weights is None else weights[:n], **options)
    distance = (X[n] - mean) @ np.linalg.solve(covariance, X[n] - mean)
    return -0.5 * (distance + np.linalg.slogdet(2 * np.pi * covariance)[1])


def swept(updater, X, weights=None):
    """The scores, after a check that the sweep took every row."""
    with patch("seqshrink.inverse.exact.BASIS_BLOCK_FEATURES", ()):
        assert updater._rule._suits_sweep(len(X))
        scores = updater.score_and_update(X, weights)
    assert updater._rule._retry_step == 0 and updater._rule._basis is None
    return scores


@pytest.mark.parametrize("options", VARIANTS, ids=str)
@pytest.mark.parametrize("p", [1, 7, 50, 170])
def test_scores_and_state_equal_the_batch_formula(options, p, monkeypatch):
    monkeypatch.setattr(sweep, "PATH_ROWS", 100)
    X, weights = correlated(300, p), np.random.default_rng(1).uniform(0.2, 1, 300)
    weights[[20, 21, 50, 299]] = 0
    updater = ShrinkageUpdater(p, **options)
    scores = swept(updater, X, weights)
    checked = [3, 4, 20, 21, 22, *range(50, 300, 31), 299]
    expected = [batch_score(X, n, weights, **options) for n in checked]
    np.testing.assert_allclose(scores[checked], expected, rtol=1e-10, atol=1e-10)
    assert_matches_batch(updater, X, weights=weights, **options)


def spoil(kind, X, weights, at):
    if kind == "outlier":
        X[at] *= 1e9
    elif kind == "repeated outlier":
        X[at : at + 9] = 1e3 * X[at]
    elif kind == "jump":
        X[at:] += 1e3
    elif kind == "late start":
        X[:at] = X[0]
    elif kind == "heavy row":
        weights[at] = 1e5
    elif kind == "light start":
        weights[:at] = 1e-30
    elif kind == "white":
        X[:] = np.random.default_rng(at).normal(size=X.shape)


@settings(max_examples=120, derandomize=True, deadline=None)
@given(
    st.sampled_from(VARIANTS[:5]),
    st.sampled_from(
        ["outlier", "repeated outlier", "jump", "late start", "heavy row", "light start", "white"]
    ),
    st.integers(2, 40),
    st.integers(4, 130),
)
def test_a_hard_stream_scores_as_it_does_row_by_row(options, kind, p, at):
    X, weights = correlated(140, p, seed=at), np.ones(140)
    spoil(kind, X, weights, at)
    updater = ShrinkageUpdater(p, **options).update(X[:4], weights[:4])
    careful = copy.copy(updater)
    expected = [careful.score_and_update(*pair) for pair in zip(X[4:], weights[4:], strict=True)]
    np.testing.assert_allclose(swept(updater, X[4:], weights[4:]), expected, rtol=1e-6)
    assert updater.n == pytest.approx(careful.n, rel=1e-12)
    assert_close(updater.covariance, careful.covariance)
    assert_close(updater.mean, careful.mean)


@pytest.mark.filterwarnings("error")
def test_rows_after_a_past_that_has_all_but_vanished():
    X = correlated(60, 5)
    updater = ShrinkageUpdater(5).update(X[:20])
    updater._decay(1e-250)
    assert np.isfinite(swept(updater, X[20:])).all()
    assert_matches_batch(updater, X[20:])


def test_a_count_of_rows_stays_whole():
    X, weights = correlated(3000, 3), np.random.default_rng(0).integers(1, 9, 3000)
    updater = ShrinkageUpdater(3)
    swept(updater, X, weights)
    assert updater.n == weights.sum()
    assert_matches_batch(updater, np.repeat(X, weights, axis=0))


@pytest.mark.parametrize("p", [40, 170])
def test_features_in_very_different_units_with_a_small_ridge(p):
    X, options = correlated(3 * p, p) * np.geomspace(1e-3, 1e5, p), {"shrinkage": 0, "ridge": 1e-6}
    scores = swept(ShrinkageUpdater(p, **options).update(X[: 2 * p]), X[2 * p :])
    assert scores[-1] == pytest.approx(batch_score(X, 3 * p - 1, **options), rel=1e-10)


def test_a_singular_estimate_is_refused_and_nothing_changes():
    X = correlated(80, 40)
    updater = ShrinkageUpdater(40, shrinkage=0, ridge=1e-300).update(X[:5])
    with pytest.raises(ValueError, match="singular"):
        updater.score_and_update(X[5:])
    assert updater.n == 5


@pytest.mark.parametrize("width", [1e-9, 1e-3, 0.1, sweep.WIDEST_RANGE])
def test_the_nodes_meet_the_tolerance_for_every_eigenvalue(width):
    z = 1 + np.linspace(0, width, 50)
    nodes, mixing = sweep._interpolation(z)
    for share in np.geomspace(1e-6, 1, 25):  # an eigenvalue over the ceiling
        exact, known = (1 / (1 + share * np.expm1(points)) for points in (z, nodes))
        np.testing.assert_allclose(mixing @ known, exact, rtol=10 * sweep.TOLERANCE)


def test_a_first_stream_compiles_nothing():
    script = """if True:
        import sys
        import numpy as np
        from seqshrink import ShrinkageUpdater
        for p in (4, 64):
            updater = ShrinkageUpdater(p)
            updater.score_and_update(np.random.default_rng(0).poisson(3, (1797, p)))
            updater.intensity, updater.logdet, updater.logpdf(np.ones(p))
        updater = ShrinkageUpdater(20)
        for row in np.random.default_rng(0).normal(size=(200, 20)):
            updater.score_and_update(row), updater.update(row).logpdf(row)
        assert "numba" not in sys.modules
    """
    subprocess.run([sys.executable, "-c", script], check=True)
