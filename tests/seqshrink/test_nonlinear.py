"""Nonlinear shrinkage against the printed formula, and on the streams that it does not cover."""

import dask.array as da
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import multivariate_normal
from sklearn.utils.estimator_checks import check_estimator

from seqshrink import ShrinkageCovariance, ShrinkageUpdater, StreamingLDA, StreamingQDA, load, save
from tests.seqshrink.reference import assert_close, assert_same_state, correlated, quadratic_inverse
from tests.seqshrink.test_streams import DEGENERATE

targets = pytest.mark.parametrize("target", ["identity", "diagonal"])


def nonlinear(p, **options):
    return ShrinkageUpdater(p, "nonlinear", **options)


def stein_loss(estimate, truth):
    """With its arguments swapped, it is what the estimate costs in log-likelihood, doubled."""
    ratio = np.linalg.solve(truth, estimate)
    return np.trace(ratio) - np.linalg.slogdet(ratio)[1] - len(truth)


def three_factors(n, seed):
    rng = np.random.default_rng(seed)
    loadings = 3 * rng.normal(size=(3, 100))  # see experiments.seqshrink.nonlinear for others
    rows = rng.normal(size=(n, 3)) @ loadings + rng.normal(size=(n, 100))
    return rows, loadings.T @ loadings + np.eye(100)


@targets
@pytest.mark.parametrize("ridge", [0, 0.3])
@pytest.mark.parametrize(("n", "p"), [(60, 12), (13, 12), (12, 12), (5, 12), (9, 1), (20, 520)])
def test_every_answer_equals_the_batch_formula(n, p, ridge, target):
    X = correlated(n, p)
    units = X.std(axis=0) if target == "diagonal" else np.ones(p)
    expected = quadratic_inverse(X / units) * np.outer(units, units) + ridge * np.eye(p)
    updater = nonlinear(p, target=target, ridge=ridge).update(X[:3]).update(X[3]).update(X[4:])
    assert_close(updater.covariance, expected)
    assert_close(updater.precision, np.linalg.inv(expected))
    assert_close(updater.solve(X.T), np.linalg.solve(expected, X.T))
    assert_close(updater.logpdf(X + 1), multivariate_normal(X.mean(axis=0), expected).logpdf(X + 1))
    whitener = updater.whiten(updater.mean + np.eye(p))
    assert_close(whitener.T @ expected @ whitener, np.eye(p))
    assert updater.logpdf(X[:0]).shape == (0,)


def test_each_row_is_scored_before_it_is_absorbed_as_n_passes_p():
    X = correlated(60, 10)
    expected = [
        multivariate_normal(X[:n].mean(axis=0), quadratic_inverse(X[:n])).logpdf(X[n])
        for n in range(2, 60)
    ]
    np.testing.assert_allclose(nonlinear(10).score_and_update(X)[2:], expected, rtol=1e-8)


@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.integers(1, 12), st.integers(3, 30), st.data())
def test_any_split_merges_to_the_batch_formula(p, n, data):
    X = correlated(n, p, seed=n)
    cuts = sorted(data.draw(st.lists(st.integers(0, n), max_size=5)))
    whole = nonlinear(p)
    for block in data.draw(st.permutations(np.split(X, cuts))):
        whole.merge(nonlinear(p).update(block))
    assert_close(whole.covariance, quadratic_inverse(X), 1e-7)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.integers(1, 15), st.lists(st.sampled_from([0, 1e-9, 0.1, 0.5, 1, 7]), max_size=25))
def test_any_weights_keep_the_trace_and_a_positive_definite_estimate(p, weights):
    X, weights = correlated(len(weights) + 2, p), [1, 0.3, *weights]
    covariance = nonlinear(p).update(X, weights).covariance
    assert np.linalg.eigvalsh(covariance)[0] > 0
    assert_close(covariance.trace(), ShrinkageUpdater(p).update(X, weights).covariance.trace())


def test_weights_repeat_rows_and_ddof_only_scales():
    X, weights = correlated(30, 6), np.random.default_rng(0).integers(0, 4, 30)
    expected = quadratic_inverse(np.repeat(X, weights, axis=0))
    assert_close(nonlinear(6).update(X, weights).covariance, expected)
    assert_close(nonlinear(6, ddof=0).update(X, 1 / 30).covariance, quadratic_inverse(X) * 29 / 30)


@pytest.mark.parametrize("n", [60, 300])
def test_three_factors_are_estimated_far_better_than_by_one_intensity(n):
    X, truth = three_factors(n, n)
    ours, linear = (ShrinkageUpdater(100, name).update(X) for name in ("nonlinear", "unbiased"))
    assert stein_loss(ours.covariance, truth) < 0.15 * stein_loss(linear.covariance, truth)
    assert stein_loss(truth, ours.covariance) < 0.5 * stein_loss(truth, linear.covariance)


@pytest.mark.parametrize("size", [30, 90, 100, 101, 102, 200])
def test_under_forgetting_it_still_beats_one_intensity(size):
    (X, truth), forgetting = three_factors(1000, size), (size - 1) / (size + 1)
    ours, linear = (
        nonlinear(100, forgetting=forgetting),
        ShrinkageUpdater(100, forgetting=forgetting),
    )
    for block in np.array_split(X, 7):
        ours.update(block), linear.update(block)
    assert stein_loss(truth, ours.covariance) < 0.5 * stein_loss(truth, linear.covariance)
    assert stein_loss(ours.covariance, truth) < 0.5 * stein_loss(linear.covariance, truth)
    assert_close(ours.covariance, nonlinear(100, forgetting=forgetting).update(X).covariance)


@pytest.mark.parametrize("n", [60, 300])
def test_a_repeated_row_or_a_constant_column_does_little_harm(n):
    X, truth = three_factors(n, 0)
    clean = stein_loss(nonlinear(100).update(X).covariance, truth)
    repeated = nonlinear(100).update(X).update(X[0]).covariance
    constant = nonlinear(101).update(np.column_stack([X, np.ones(n)])).covariance[:100, :100]
    assert max(stein_loss(repeated, truth), stein_loss(constant, truth)) < 2 * clean


@targets
@pytest.mark.parametrize("forgetting", [1, 0.5])
@pytest.mark.parametrize("name", DEGENERATE)
def test_degenerate_streams_are_positive_definite(name, forgetting, target):
    X = DEGENERATE[name]
    updater = nonlinear(X.shape[1], target=target, forgetting=forgetting)
    assert np.isfinite(updater.score_and_update(X)).all()
    assert np.linalg.eigvalsh(updater.covariance)[0] > 0
    assert_close(updater.precision @ updater.covariance, np.eye(X.shape[1]))
    assert 0 <= updater.intensity <= 1


@pytest.mark.parametrize(("shift", "scale"), [(1e8, 1), (0, 1e-60), (0, 1e55)])
def test_location_and_scale_do_not_matter(shift, scale):
    X = np.round(correlated(20, 30) * 2**20) / 2**20
    plain, moved = nonlinear(30).update(X), nonlinear(30).update(X * scale + shift)
    assert_close(moved.mahalanobis(X * scale + shift), plain.mahalanobis(X))
    assert_close(moved.intensity, plain.intensity)


def test_the_intensity_is_that_of_the_nearest_linear_estimate():
    X = correlated(40, 10)
    updater = nonlinear(10).update(X)
    gaps = [
        np.linalg.norm(ShrinkageUpdater(10, lam).update(X).covariance - updater.covariance)
        for lam in updater.intensity + np.array([-1e-3, 0, 1e-3])
    ]
    assert np.argmin(gaps) == 1


def test_wide_rows_need_no_matrix():
    X = np.random.default_rng(0).normal(size=(10, 30_000))
    updater = nonlinear(30_000)
    assert np.isfinite(updater.score_and_update(X)).all()
    with pytest.raises(MemoryError, match="30000×30000"):
        _ = updater.covariance


def test_it_is_saved_and_carries_on(tmp_path):
    X = correlated(20, 8)
    updater = nonlinear(8, forgetting=0.9).update(X[:5])
    save(updater, tmp_path / "saved")
    loaded = load(tmp_path / "saved")
    np.testing.assert_array_equal(loaded.score_and_update(X), updater.score_and_update(X))
    assert_same_state(loaded, updater)


def test_the_papers_rules_are_refused():
    with pytest.raises(ValueError, match=r"nonlinear.*use inverse='exact'"):
        nonlinear(3, inverse="approx1")


def test_the_estimators_take_it():
    X, y = correlated(60, 5), np.arange(60) % 2
    model = ShrinkageCovariance("nonlinear").fit(da.from_array(X, chunks=(25, 5)))
    assert_close(model.covariance_, quadratic_inverse(X))
    assert_close(StreamingQDA("nonlinear").fit(X, y).covariance_[1], quadratic_inverse(X[y == 1]))
    assert StreamingLDA("nonlinear").fit(X + 9 * y[:, None], y).score(X, 0 * y) == 1
    check_estimator(ShrinkageCovariance("nonlinear"), on_skip=None)
