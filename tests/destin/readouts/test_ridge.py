"""The read-out against scikit-learn's Ridge, refitted for every row that is left out."""

from functools import reduce
from operator import add

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import lapack
from scipy.special import softmax
from sklearn.datasets import load_digits, make_classification
from sklearn.linear_model import Ridge
from sklearn.metrics.pairwise import cosine_similarity, pairwise_distances_argmin

from destin import LayerSpec
from destin.hierarchy.network import Network
from destin.hierarchy.presets import PRESETS
from destin.readouts import readout_of, ridge
from destin.readouts.landmarks import Expansion
from destin.readouts.ridge import RidgeStatistics, Weights
from tests.destin.tiny import classifier

WIDER = [LayerSpec(16, size=3, padding=1, centre=True, components=8, grid=4)]


def labelled(count, width):
    rows, classes = make_classification(
        count, width, n_informative=4, n_redundant=0, n_classes=3, random_state=0
    )
    return rows.astype(np.float32), classes


def reference(rows, classes, penalty):
    return Ridge(penalty, fit_intercept=False).fit(rows.astype(float), np.eye(3)[classes])


def left_out(rows, classes, penalty):
    others = ~np.eye(len(rows), dtype=bool)
    return np.vstack([reference(rows[o], classes[o], penalty).predict(rows[~o]) for o in others])


@pytest.mark.parametrize(("count", "width"), [(40, 12), (14, 20)])
def test_weights_and_held_out_scores_are_those_of_ridge(count, width):
    rows, classes = labelled(count, width)
    statistics = RidgeStatistics.of(rows, classes, 3)
    weights, scores = ridge._fit(statistics, 0.5, np.eye(3)[statistics.groups.classes])
    assert_allclose(weights, reference(rows, classes, 0.5).coef_.T, atol=1e-4)
    assert_allclose(scores, left_out(*statistics.groups[:2], 0.5), atol=2e-3)


@pytest.mark.parametrize("noise", [0, 0.01])
@pytest.mark.parametrize("batches", [1, 4])
def test_a_row_is_left_out_with_all_its_copies(noise, batches):
    distinct, labels = labelled(30, 40)
    rng = np.random.default_rng(0)
    origins = rng.permutation(np.repeat(np.arange(30), rng.integers(1, 6, 30)))
    rows = distinct[origins] + noise * rng.standard_normal((len(origins), 40), np.float32)
    classes, parts = labels[origins], np.array_split(np.arange(len(origins)), batches)
    statistics = reduce(add, [RidgeStatistics.of(rows[part], classes[part], 3) for part in parts])
    found = pairwise_distances_argmin(statistics.held_out, distinct)
    assert sorted(found) == list(range(30))
    expected = [
        reference(rows[origins != i], classes[origins != i], 0.5).predict(distinct[[i]])[0]
        for i in found
    ]
    scores = ridge._fit(statistics, 0.5, np.eye(3)[labels[found]])[1]
    assert_allclose(scores, expected, atol=0.005 + 5 * noise)


def test_copies_meet_across_batches_of_a_long_stream():
    rows, classes = labelled(1500, 20)
    twice = RidgeStatistics.of(rows, classes, 3) + RidgeStatistics.of(rows[::-1], classes[::-1], 3)
    assert twice.groups.sizes.tolist() == [2] * 500


def test_compact_classes_are_not_taken_for_copies():
    classes = np.arange(300) % 30
    rows = np.eye(40)[classes] + np.random.default_rng(0).normal(0, 0.04, (300, 40))
    assert len(RidgeStatistics.of(rows.astype(np.float32), classes, 30).held_out) == 300


def digits_model(counts, copies=1):
    """A classifier of this many of each digit, each given this often; and other digits."""
    X, y = load_digits(return_X_y=True)
    chosen = np.concatenate([np.flatnonzero(y == c)[:count] for c, count in enumerate(counts)])
    chosen = np.tile(chosen, copies)
    return classifier(layers=WIDER, max_images=500).fit(X[chosen], y[chosen]), X[1200:], y[1200:]


@pytest.mark.parametrize("count", [1, 5])
def test_copies_change_neither_accuracy_nor_confidence(count):
    (once, X, y), (thrice, _, _) = (digits_model([count] * 10, copies) for copies in (1, 3))
    assert thrice.score(X, y) == pytest.approx(once.score(X, y), abs=0.08)
    confidences = [model.predict_proba(X).max(axis=1).mean() for model in (once, thrice)]
    assert confidences[1] == pytest.approx(confidences[0], abs=0.1)
    assert confidences[0] == pytest.approx(once.score(X, y), abs=0.25)


def test_one_image_of_a_class_holds_its_own_beside_a_hundred():
    model, X, y = digits_model([100] + [1] * 9)
    assert model.score(X, y) > 0.35


def best_weights(rows, classes, brier):
    """Of unit length, for the penalty with the least held-out error."""

    def error(penalty):
        scores, truth = left_out(rows, classes, penalty), np.eye(3)[classes]
        chances = softmax(ridge._inverse_temperature(scores, classes) * scores, axis=1)
        return np.square(scores - truth).sum() + brier * np.square(chances - truth).sum()

    return unit(reference(rows, classes, min(ridge.PENALTIES, key=error)).coef_.T)


def unit(weights):
    return weights / np.linalg.norm(weights)


@pytest.mark.parametrize("preset", ["default", "photo"])
def test_the_penalty_is_the_one_with_the_least_held_out_error(preset):
    rows, classes = labelled(40, 6)
    rows *= 0.3  # here the two measures disagree
    expected = best_weights(rows, classes, brier=True)
    assert not np.allclose(expected, best_weights(rows, classes, brier=False), atol=0.01)
    network = Network.blank(PRESETS[preset], (16, 16, 1), 0)
    readout = readout_of(network.design)
    found = readout.predictor(network, RidgeStatistics.of(rows, classes, 3))
    assert_allclose(unit(found.weights), expected, atol=1e-4)
    refitted = readout.refitter(network, rows, rows)(np.arange(40), classes, 3)
    assert_allclose(refitted, found.logits(rows), atol=1e-3)


def test_confidence_matches_accuracy_on_new_rows():
    rows, classes = labelled(4000, 8)
    found = softmax(
        Weights.solve(RidgeStatistics.of(rows[:2000], classes[:2000], 3)).logits(rows[2000:]), 1
    )
    accuracy = np.mean(found.argmax(axis=1) == classes[2000:])
    assert found.max(axis=1).mean() == pytest.approx(accuracy, abs=0.06)


@settings(max_examples=20, derandomize=True, deadline=None)
@given(st.sets(st.integers(1, 1199), max_size=5), st.randoms())
def test_statistics_of_any_split_merge_in_any_order(cuts, random):
    rows, classes = labelled(1200, 30)
    shards = np.split(np.arange(1200), sorted(cuts))
    random.shuffle(shards)
    merged = reduce(add, [RidgeStatistics.of(rows[shard], classes[shard], 3) for shard in shards])
    whole = RidgeStatistics.of(rows, classes, 3)
    assert merged.count == 1200
    assert_allclose(
        np.tril(lapack.stfttr(30, merged.gram, uplo="L")[0]), np.tril(rows.T @ rows), atol=0.01
    )
    assert_allclose(merged.class_sums, rows.T @ np.eye(3)[classes], atol=1e-9)
    assert_array_equal(merged.held_out, whole.held_out)
    assert_array_equal(merged.groups.classes, whole.groups.classes)


def test_relabelled_statistics_are_those_of_the_new_labels():
    (rows, classes), places = labelled(30, 6), np.array([0, 2, 4])
    moved = RidgeStatistics.of(rows, classes, 3).relabelled(places, 5)
    np.testing.assert_equal(moved.state(), RidgeStatistics.of(rows, places[classes], 5).state())


def test_the_expansion_balances_the_layers_and_adds_squared_cosines():
    features = labelled(80, 9)[0] * np.repeat([1, 50], [4, 5]).astype(np.float32) + 3
    expansion = Expansion.fit(features, [4, 5], 6, 0)
    rows = expansion.apply(features)
    assert_allclose(
        [part.var(axis=0).sum() for part in np.hsplit(rows, [4, 9, 15])],
        [0.5, 0.5, 1, 0],
        atol=1e-5,
    )
    points = rows[:, :9] @ expansion.projection
    likeness = np.maximum(cosine_similarity(points, points[:6]), 0) ** 2
    likeness -= likeness.mean(axis=0)
    assert_allclose(rows[:, 9:15], likeness / likeness.var(axis=0).sum() ** 0.5, atol=1e-4)
    assert_array_equal(rows[:, 15:], np.ones((80, 1)))
