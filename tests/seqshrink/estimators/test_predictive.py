"""shrinkage="predictive" in StreamingQDA and StreamingLDA."""

import pickle

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import softmax
from scipy.stats import multivariate_normal
from sklearn.datasets import load_breast_cancer, load_digits, load_wine
from sklearn.model_selection import cross_val_score
from sklearn.utils.estimator_checks import parametrize_with_checks

from seqshrink import StreamingLDA, StreamingQDA, load, save
from seqshrink.predictive import sampling

both = pytest.mark.parametrize("kind", [StreamingQDA, StreamingLDA])


@pytest.fixture
def few_kept(monkeypatch):
    monkeypatch.setattr(sampling, "KEPT_ROWS", 90)


def clouds(count, p=8, seed=0, sizes=(1, 1.5, 0.7), apart=0.7):
    world, rng, y = np.random.default_rng(p), np.random.default_rng(seed), np.arange(count) % 3
    rows = rng.normal(size=(count, p)) * np.array(sizes)[y, None]
    return rows + apart * world.normal(size=(3, p))[y], y


@parametrize_with_checks([StreamingQDA("predictive"), StreamingLDA("predictive")])
def test_scikit_learn_conventions(estimator, check):
    check(estimator)


def test_it_is_bayes_rule_on_the_covariances_that_it_reports():
    X, y = clouds(60)
    model = StreamingQDA("predictive", priors=[1, 2, 7]).fit(X, y)
    logs = [
        multivariate_normal(X[y == k].mean(0), model.covariance_[k]).logpdf(X) for k in range(3)
    ]
    expected = softmax(np.transpose(logs) + np.log([0.1, 0.2, 0.7]), axis=1)
    assert_allclose(model.predict_proba(X), expected, atol=1e-9)


def test_it_pools_equal_covariances_and_not_unequal_ones():
    mixing = np.random.default_rng(1).normal(size=(30, 30))
    (X, y), (new, truth) = (clouds(n, 30, n, (1, 1, 1), 0.4) for n in (150, 3000))
    equal = StreamingQDA("predictive").fit(X @ mixing, y)
    assert equal.pooling_ >= 0.6
    assert equal.score(new @ mixing, truth) > StreamingQDA().fit(X @ mixing, y).score(
        new @ mixing, truth
    )
    (X, y), (new, truth) = (clouds(n, 40, n, (1, 2, 4), 0) for n in (45, 900))
    assert StreamingQDA("predictive").fit(X, y).score(new, truth) > 0.95


@pytest.mark.parametrize("load_set", [load_wine, load_breast_cancer])
@both
def test_columns_of_very_different_scales_get_a_small_intensity(kind, load_set):
    assert cross_val_score(kind("predictive"), *load_set(return_X_y=True), cv=3).mean() > 0.92


@pytest.mark.parametrize("forgetting", [1.0, 0.99])
@both
def test_batches_sorting_and_dask_give_the_same_model(kind, forgetting, few_kept):
    X, y = clouds(600)
    y, weights = np.array(["b", "a", "c"])[y], np.random.default_rng(0).uniform(0, 2, 600).round(1)
    whole, streamed, spread = (kind("predictive", forgetting=forgetting) for _ in range(3))
    whole.fit(X, y, weights)
    for part in np.array_split(y.argsort(kind="stable"), 11):
        streamed.partial_fit(X[part], y[part], sample_weight=weights[part]).predict(X[:1])
    spread.fit(da.from_array(X, chunks=(70, -1)), y, weights)
    assert len(whole._groups.reservoir) == 90
    for other in (streamed, spread):
        assert_array_equal(other._groups.reservoir.rows, whole._groups.reservoir.rows)
        assert_allclose(other._groups.reservoir.weights, whole._groups.reservoir.weights)
        assert_allclose(other.predict_proba(X), whole.predict_proba(X), atol=1e-9)


def test_under_forgetting_the_kept_rows_are_recent(few_kept):
    X, y = clouds(6000)
    X[:, 0] = np.arange(6000)
    rows = StreamingQDA("predictive", forgetting=0.98).fit(X, y)._groups.reservoir.rows
    assert rows[:, 0].min() > 4500


def test_copies_of_a_row_do_not_vouch_for_each_other():
    X, y = clouds(45, 30)
    once, thrice = (StreamingQDA("predictive").fit(X.repeat(n, 0), y.repeat(n)) for n in (1, 3))
    assert len(thrice._groups.reservoir) == 45
    new, truth = clouds(900, 30, seed=1)
    assert thrice.score(new, truth) > once.score(new, truth) - 0.02


@pytest.mark.parametrize("scale", [1e-30, 1e30])
@both
def test_scale_does_not_matter_even_with_one_row_in_a_class(kind, scale):
    X, y = load_digits(return_X_y=True)
    chosen = np.flatnonzero((y != 0) | (np.arange(len(y)) == 0))[:150]
    plain, scaled = (kind("predictive").fit(X[chosen] * s, y[chosen]) for s in (1, scale))
    assert_array_equal(scaled.predict(X * scale), plain.predict(X))
    assert plain.score(X[y > 0], y[y > 0]) > 0.75


@both
def test_one_class_or_one_row_for_each(kind):
    X, y = clouds(3)
    assert_array_equal(kind("predictive").fit(X, y).predict(X + 0.01), y)
    assert_array_equal(kind("predictive").partial_fit(X, [4, 4, 4], [2, 4]).predict(X), [4, 4, 4])


def test_wide_rows_need_no_matrix():
    (X, y), (new, truth) = (clouds(30, 30_000, seed, (1, 1, 1), 0.1) for seed in (0, 1))
    assert StreamingLDA("predictive").fit(X, y).score(new, truth) > 0.9


@both
def test_a_saved_model_goes_on_bit_for_bit_and_scoring_changes_nothing(kind, tmp_path, few_kept):
    X, y = clouds(300)
    model = kind("predictive").fit(X[:200], y[:200].astype(str).astype(object))
    before = pickle.dumps(model)
    save(model, tmp_path / "model")
    twin = load(tmp_path / "model")
    assert_array_equal(twin.predict_proba(X), model.predict_proba(X))
    assert pickle.dumps(model) == before
    for one in (model, twin):
        one.partial_fit(X[200:], y[200:].astype(str))
    assert_array_equal(twin.predict_proba(X), model.predict_proba(X))


def test_the_papers_rules_are_refused():
    with pytest.raises(ValueError, match=r"'predictive'.*use inverse='exact'"):
        StreamingQDA("predictive", inverse="approx1").fit(*clouds(9))
