"""The exact rule against the batch formula and scikit-learn, on each of its routes."""

import copy
import pickle
from functools import reduce

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.covariance import OAS, LedoitWolf

from seqshrink import ShrinkageUpdater
from seqshrink.inverse.basis import Basis, lazy_capacity
from tests.seqshrink.reference import (
    assert_close,
    assert_matches_batch,
    assert_same_state,
    batch,
    correlated,
    logpdf,
)

VARIANTS = [
    {},
    {"shrinkage": "ledoit-wolf", "ddof": 0, "ridge": 0.01},
    {"shrinkage": "oas"},
    {"shrinkage": 0.3},
    {"shrinkage": 0.0, "ridge": 0.2},
    {"target": "diagonal"},
    {"target": "diagonal", "shrinkage": "oas", "ridge": 0.1},
    {"target": "diagonal", "shrinkage": "ledoit-wolf", "ridge": 0.1, "forgetting": 0.97},
    {"forgetting": 0.9},
]
variants = pytest.mark.parametrize("options", VARIANTS, ids=str)


@variants
@pytest.mark.parametrize("flat", [True, False])
def test_every_row_matches_the_batch_formula(options, flat):
    X = correlated(30, 12)
    updater = ShrinkageUpdater(12, **options).update(X[0])
    for n in range(2, len(X) + 1):
        updater.update(X[n - 1] if flat else X[n - 1 : n])
        assert_matches_batch(updater, X[:n], **options)


@pytest.mark.parametrize(("name", "peer"), [("ledoit-wolf", LedoitWolf), ("oas", OAS)])
def test_agrees_with_scikit_learn(name, peer):
    X = correlated(40, 15)
    updater = ShrinkageUpdater(15, name, ddof=0).update(X[0])
    for n in range(2, len(X) + 1):
        expected = peer().fit(X[:n])
        updater.update(X[n - 1])
        assert abs(updater.intensity - expected.shrinkage_) < 1e-9
        assert_close(updater.covariance, expected.covariance_)
        if n > 2:  # scikit-learn's Ledoit-Wolf is singular for two rows
            assert_close(updater.precision, expected.precision_)
            assert_close(updater.mahalanobis(X), expected.mahalanobis(X))


@variants
@pytest.mark.parametrize("p", [6, 45])
def test_score_and_update_scores_each_row_before_absorbing_it(options, p):
    X, weights = correlated(70, p), np.random.default_rng(1).uniform(0.2, 1, 70)
    weights[[20, 21, 50]] = 0
    updater = ShrinkageUpdater(p, **options)
    parts = [slice(0, 30), slice(30, 31), slice(31, 70)]
    scores = np.concatenate([updater.score_and_update(X[i], weights[i]) for i in parts])
    expected = [logpdf(X[n], X[:n], weights=weights[:n], **options) for n in range(2, 70)]
    np.testing.assert_allclose(scores[2:], expected, rtol=1e-9)
    assert_matches_batch(updater, X, weights=weights, **options)


def test_single_calls_reuse_a_basis_and_stay_exact(monkeypatch):
    p, renewals, renew = 130, [], Basis.of
    monkeypatch.setattr(Basis, "of", lambda moments: renewals.append(1) or renew(moments))
    X = correlated(100 + lazy_capacity(p) + 10, p)
    updater = ShrinkageUpdater(p).update(X[:99]).update(X[99])
    for n in range(100, len(X)):
        mean, covariance, _ = batch(X[:n])
        distance = (X[n] - mean) @ np.linalg.solve(covariance, X[n] - mean)
        assert_close(updater.mahalanobis(X[n]), distance)
        assert_close(updater.logdet, np.linalg.slogdet(covariance)[1])
        updater.update(X[n])
    assert len(renewals) == 2


def test_the_basis_serves_an_unshrunk_estimate_that_is_well_conditioned():
    X = correlated(240, 45)
    updater = ShrinkageUpdater(45, shrinkage=0).update(X[:200])
    expected = [logpdf(X[n], X[:n], shrinkage=0) for n in range(200, 240)]
    np.testing.assert_allclose(updater.score_and_update(X[200:]), expected, rtol=1e-9)
    assert "basis" in updater._state()


def test_an_ill_conditioned_estimate_leaves_the_basis():
    X = correlated(80, 45)
    X[60, 0] = 1e7
    updater = ShrinkageUpdater(45, shrinkage=0.0, ridge=0.1).update(X[:50])
    careful = copy.copy(updater)
    scores = updater.score_and_update(X[50:])
    expected = [careful.score_and_update(row) for row in X[50:]]  # a Cholesky factor for each
    assert "basis" not in updater._state()
    np.testing.assert_allclose(scores, expected, rtol=1e-9)


@pytest.mark.parametrize("options", [{}, {"shrinkage": "oas", "forgetting": 0.99}], ids=str)
def test_the_rows_only_form_and_its_change_to_a_matrix(options):
    p = 520
    X = correlated(140, p)
    updater = ShrinkageUpdater(p, **options).update(X[:50])
    updater.merge(ShrinkageUpdater(p, **options).update(X[50:120]))
    assert "rows" in updater._state()
    assert_matches_batch(updater, X[:120], **options)
    scores = updater.score_and_update(X[120:])
    assert "lower" in updater._state()
    for n in (122, 139):
        assert_close(scores[n - 120], logpdf(X[n], X[:n], **options))
    assert_matches_batch(updater, X, **options)


@pytest.mark.parametrize("target", ["identity", "diagonal"])
def test_both_forms_solve_and_whiten_alike(target, monkeypatch):
    X = correlated(8, 20)
    mean, covariance, _ = batch(X, target=target)
    results = []
    for most_rows in (0, 10):
        monkeypatch.setattr("seqshrink.moments.Moments.most_rows", most_rows)
        updater = ShrinkageUpdater(20, target=target).update(X[:3]).update(X[3:])
        assert_matches_batch(updater, X, target=target)
        assert_close(updater.solve(X.T), np.linalg.solve(covariance, X.T))
        assert_close(updater.solve(X[0]), np.linalg.solve(covariance, X[0]))
        whitener = updater.whiten(mean + np.eye(20))
        assert_close(whitener.T @ covariance @ whitener, np.eye(20))
        results.append(whitener)
    assert_close(*results)


def test_integer_weights_repeat_rows():
    X, weights = correlated(20, 6), np.random.default_rng(0).integers(0, 4, 20)
    by_row = ShrinkageUpdater(6)
    for row, weight in zip(X, weights, strict=True):
        by_row.update(row, weight)
    for updater in (by_row, ShrinkageUpdater(6).update(X, weights)):
        assert updater.n == weights.sum()
        assert_matches_batch(updater, np.repeat(X, weights, axis=0))


def test_forgetting_reaches_its_effective_sample_size():
    updater = ShrinkageUpdater(3, forgetting=0.9).update(correlated(500, 3))
    assert updater.n == pytest.approx(1.9 / 0.1)


def test_decay_discounts_the_rows_so_far():
    X = correlated(30, 5)
    updater = ShrinkageUpdater(5).update(X[:20])
    updater._decay(0.25)
    assert_matches_batch(updater, X[:20])
    assert_matches_batch(updater.update(X[20:]), X, weights=np.repeat([0.25, 1], [20, 10]))
    for _ in range(2000):
        updater._decay(0.5)
    assert_matches_batch(updater.update(X), X)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.data(), st.sampled_from(VARIANTS), st.integers(1, 12), st.integers(3, 40))
def test_any_split_merged_in_any_order_equals_one_pass(data, options, p, n):
    X = correlated(n, p, seed=n) + 1e3
    cuts = sorted(data.draw(st.lists(st.integers(0, n), max_size=8)))
    parts = [ShrinkageUpdater(p, **options).update(block) for block in np.split(X, cuts)]
    if "forgetting" not in options:
        parts = data.draw(st.permutations(parts))
    while len(parts) > 1:
        index = data.draw(st.integers(0, len(parts) - 2))
        parts[index].merge(parts.pop(index + 1))
    assert_matches_batch(parts[0], X, **options)


def test_summaries_are_pure_and_equal_an_update():
    X = correlated(30, 5)
    updater, twin = ShrinkageUpdater(5), ShrinkageUpdater(5)
    summaries = [pickle.loads(pickle.dumps(updater._summarise(part))) for part in np.split(X, 3)]
    updater._absorb(summaries[0])
    assert_same_state(updater, twin.update(X[:10]))
    updater.update(X[0])  # in place, so it would show if the summary's arrays were shared
    whole = ShrinkageUpdater(5)
    whole._absorb(reduce(type(summaries[0]).merge, summaries))
    assert_matches_batch(whole, X)


@pytest.mark.parametrize(
    "twin_of", [copy.copy, copy.deepcopy, lambda u: ShrinkageUpdater(5).merge(u)]
)
def test_copies_and_returned_arrays_are_independent(twin_of):
    X = correlated(20, 5)
    updater = ShrinkageUpdater(5).update(X)
    twin_of(updater).update(X[0])
    for array in (updater.mean, updater.covariance, updater.precision):
        array[:] = 0
    assert_matches_batch(updater, X)


@pytest.mark.parametrize("shrinkage", ["unbiased", "oas"])
def test_the_diagonal_intensity_survives_one_huge_feature(shrinkage):
    X = correlated(60, 5) * [1, 1e9, 1, 1, 1]
    updater = ShrinkageUpdater(5, shrinkage, "diagonal").update(X[:20]).update(X[20:40])
    updater.score_and_update(X[40:])
    assert_close(updater.intensity, batch(X, shrinkage=shrinkage, target="diagonal")[2])


@pytest.mark.parametrize(
    "bad",
    [
        {"n_features": 0},
        {"n_features": 2.5},
        {"shrinkage": "lw"},
        {"shrinkage": 1.5},
        {"shrinkage": None},
        {"target": "eye"},
        {"inverse": "approx3"},
        {"guard": "no"},
        {"forgetting": 0},
        {"ridge": -1},
        {"ridge": np.nan},
        {"ddof": 2},
    ],
    ids=str,
)
def test_a_bad_setting_is_named(bad):
    with pytest.raises(ValueError, match=f"{next(iter(bad))} must be"):
        ShrinkageUpdater(**{"n_features": 3} | bad)


def test_merging_different_settings_is_refused_by_name():
    with pytest.raises(ValueError, match="target='diagonal' into target='identity'"):
        ShrinkageUpdater(3).merge(ShrinkageUpdater(3, target="diagonal"))


def test_a_singular_unshrunk_estimate_is_refused_and_nothing_changes():
    X = correlated(30, 4)
    X[:, 3] = X[:, 0] + X[:, 1]
    updater = ShrinkageUpdater(4, shrinkage=0).update(X[:10])
    before = copy.copy(updater)
    for ask in (updater.logpdf, updater.score_and_update):
        with pytest.raises(ValueError, match=r"singular.*ridge"):
            ask(X[10:])
    assert_same_state(updater, before)
    assert_close(updater.covariance, np.cov(X[:10].T))
