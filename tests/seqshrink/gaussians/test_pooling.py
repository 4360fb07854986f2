"""The reservoir, leave-one-out and the search, against slow and obvious versions."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from seqshrink.gaussians import marginal
from seqshrink.gaussians.leave_out import HeldOut
from seqshrink.gaussians.pooling import Blend, DiagonalBlend, Regularisation
from seqshrink.gaussians.reservoir import Reservoir
from seqshrink.predictive.search import descend, smoothed_error

SETTINGS = [
    Regularisation(0.2, 0.0),
    Regularisation(0.01, 0.4, 1.0),
    Regularisation(0.5, 1.0),
    Regularisation(1.0, 0.3, 0.5),
]


def labelled(p, sizes=(12, 7, 2, 1)):
    rng, y = np.random.default_rng(0), np.repeat(np.arange(len(sizes)), sizes)
    return rng.normal(size=(len(y), p)) * (1 + y[:, None]) + rng.normal(size=(4, p))[y] + 50, y


def one(rows):
    return marginal.unshrunk(1, rows.shape[1]).updated(rows, np.zeros(len(rows), int))


def moments_of(rows):
    return one(rows).statistics[0]


def scatter(rows):
    return (rows - rows.mean(axis=0)).T @ (rows - rows.mean(axis=0))


def friedman(X, y, k, setting, without=None):
    """Σ of class k. A row that is left out still counts in the divisors and the target."""
    sizes, kept = np.bincount(y), np.arange(len(y)) != without
    freedom = sizes - 1
    share = (1 - setting.pooling) * freedom[k]
    share = share and share / (share + setting.pooling * freedom.mean())

    def blended(X, y):
        pooled = sum(scatter(X[y == c]) for c in range(len(sizes))) / freedom.sum()
        return share * scatter(X[y == k]) / max(freedom[k], 1) + (1 - share) * pooled, pooled

    whole, pooled = map(np.trace, blended(X, y))
    target = (whole / pooled) ** setting.sizing * pooled / X.shape[1] * np.eye(X.shape[1])
    return (1 - setting.intensity) * blended(X[kept], y[kept])[0] + setting.intensity * target


@pytest.mark.parametrize("setting", SETTINGS)
@pytest.mark.parametrize(("kind", "p"), [(Blend, 5), (Blend, 30), (DiagonalBlend, 5)])
def test_held_out_scores_are_those_of_a_refit(kind, p, setting):
    X, y = labelled(p)
    blend = kind([moments_of(X[y == k]) for k in range(4)])
    held = HeldOut.of(Reservoir(X, y, np.ones(len(y)), np.arange(len(y))), blend.weights)
    assert len(held.sample) == len(y) - 1  # a class's only row cannot be left out
    trust, mask = np.array([1.0, 0.8, 0.5, 0.3]), np.eye(p) if kind is DiagonalBlend else 1
    distances, logdets = blend.held_out(held, setting, trust)
    for k in range(4):
        assert_allclose(blend.covariance(k, setting), friedman(X, y, k, setting) * mask, atol=1e-10)
        for i in range(len(y) - 1):
            sigma = friedman(X, y, k, setting, without=i) * mask
            mean = X[(y == k) & (np.arange(len(y)) != i)].mean(axis=0)
            gap = X[i] - X.mean(axis=0) - trust[k] * (mean - X.mean(axis=0))
            assert_allclose(distances[i, k], gap @ np.linalg.solve(sigma, gap), rtol=1e-6)
            assert_allclose(logdets[i, k], np.linalg.slogdet(sigma)[1], atol=1e-6)


def test_wide_rows_need_no_matrix_and_give_the_same_scores():
    X, y = labelled(520)
    parts = [moments_of(X[y == k]) for k in range(4)]
    wide, dense = Blend(parts), Blend([replace(c, scatter=c.scatter.dense()) for c in parts])
    held = HeldOut.of(Reservoir(X, y, np.ones(len(y)), np.arange(len(y))), wide.weights)
    assert not hasattr(wide.estimate(0, SETTINGS[1]).scatter, "lower")
    assert_allclose(wide.held_out(held, SETTINGS[1]), dense.held_out(held, SETTINGS[1]), rtol=1e-6)


@pytest.mark.parametrize("order", ["shuffled", "sorted"])
def test_reservoirs_of_merged_streams_are_those_of_the_whole(order):
    rng = np.random.default_rng(0)
    labels = rng.choice(["a", "b", "rare"], 600, p=[0.7, 0.29, 0.01])
    priorities = rng.integers(400, size=600) / 400
    stream = Reservoir(priorities[:, None], labels, rng.random(600), priorities)
    whole, merged = stream.thinned(40), stream.take(np.arange(0))
    for part in np.array_split(labels.argsort() if order == "sorted" else rng.permutation(600), 9):
        merged = merged.joined(stream.take(part).thinned(40), 40)
    assert_array_equal(merged.rows, whole.rows)
    assert_array_equal(merged.labels, whole.labels)
    assert_allclose(merged.weights, whole.weights)
    a, b, rare = np.unique(whole.labels, return_counts=True)[1]
    assert (rare, a + b + rare) == ((labels == "rare").sum(), 40) and abs(a - b) <= 1
    copies = (labels == whole.labels[0]) & (priorities == whole.priorities[0])
    assert_allclose(whole.weights[0], stream.weights[copies].sum())


def test_leading_features_are_as_if_the_rest_had_never_been_seen():
    X, _ = labelled(6)
    saved = marginal.packed(marginal.leading(one(X[:15]), 4))
    cut = marginal.unpacked(saved, 4).merged(one(X[15:, :4]))
    assert_allclose(Blend(cut.statistics).covariance(0, Regularisation(0, 0)), np.cov(X[:, :4].T))


def test_the_smoothed_error_is_near_the_error_and_rewards_wider_margins():
    costs, labels = np.random.default_rng(0).normal(size=(4000, 3)), np.zeros(4000, int)
    costs[:, 0] -= 2
    shares = np.full(4000, 1 / 4000)
    error = smoothed_error(costs, labels, shares)
    assert error == pytest.approx((costs.argmin(axis=1) > 0).mean(), abs=0.02)
    assert smoothed_error(1e9 * costs, labels, shares) == pytest.approx(error)
    clear, clearer = (smoothed_error(costs - [gap, 0, 0], labels, shares) for gap in (6, 9))
    assert clearer < clear < 0.01


def test_the_search_walks_to_the_minimum_and_stays_on_a_plateau():
    ladders = [(range(10), 8.2), (range(10), 0)]
    assert descend(lambda a, b: (a - 3) ** 2 + (b - a - 2) ** 2 / 4, ladders) == (3, 5)
    assert descend(lambda a, b: 0.0, ladders) == (8, 0)


@pytest.mark.parametrize("pooling", [0.5, 1.0])
def test_held_out_scores_hold_when_the_covariance_is_nearly_singular(pooling):
    (X, y), setting = labelled(30), Regularisation(1e-9, pooling)
    blend = Blend([moments_of(X[y == k]) for k in range(4)])
    held = HeldOut.of(Reservoir(X, y, np.ones(len(y)), np.arange(len(y))), blend.weights)
    gap = X[0] - X[1:12].mean(axis=0)
    expected = gap @ np.linalg.solve(friedman(X, y, 0, setting, without=0), gap)
    assert_allclose(blend.held_out(held, setting)[0][0, 0], expected, rtol=1e-4)
