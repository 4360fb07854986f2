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
from sklearn.datasets import make_classification
from sklearn.linear_model import Ridge
from sklearn.metrics.pairwise import cosine_similarity

from destin.hierarchy.network import Network
from destin.hierarchy.presets import PRESETS
from destin.readouts import readout_of, ridge
from destin.readouts.landmarks import Expansion
from destin.readouts.ridge import RidgeStatistics, Weights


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


@pytest.mark.parametrize(("count", "width"), [(40, 6), (14, 20)])
def test_weights_and_held_out_scores_are_those_of_ridge(count, width):
    rows, classes = labelled(count, width)
    statistics = RidgeStatistics.of(rows, classes, 3, 0)
    weights, scores = ridge._fit(statistics, 0.5, np.eye(3)[statistics.held_out_classes])
    assert_allclose(weights, reference(rows, classes, 0.5).coef_.T, atol=1e-4)
    assert_allclose(
        scores, left_out(statistics.held_out, statistics.held_out_classes, 0.5), atol=2e-3
    )


def best_weights(rows, classes, brier):
    """Of unit length, for the penalty with the least held-out error."""

    def error(penalty):
        scores, truth = left_out(rows, classes, penalty), np.eye(3)[classes]
        chances = softmax(ridge._inverse_temperature(scores, classes) * scores, axis=1)
        return np.square(scores - truth).sum() + brier * np.square(chances - truth).sum()

    return unit(reference(rows, classes, min(ridge.PENALTIES, key=error)).coef_.T)


def unit(weights):
    return weights / np.linalg.norm(weights)


@pytest.mark.parametrize(
    ("preset", "brier"), [("small", False), ("default", False), ("large", True), ("photo", True)]
)
def test_the_penalty_is_the_one_with_the_least_held_out_error(preset, brier):
    rows, classes = labelled(40, 6)
    rows *= 0.3  # here the two measures disagree
    expected = best_weights(rows, classes, brier)
    assert not np.allclose(expected, best_weights(rows, classes, not brier), atol=0.01)
    network = Network.blank(PRESETS[preset], (16, 16, 1), 0)
    readout = readout_of(network.design)
    found = readout.predictor(network, RidgeStatistics.of(rows, classes, 3, 0))
    assert_allclose(unit(found.weights), expected, atol=1e-4)
    refitted = readout.refitter(network, rows, rows)(np.arange(40), classes, 3)
    assert_allclose(refitted, found.logits(rows), atol=1e-3)


def test_confidence_matches_accuracy_on_new_rows():
    rows, classes = labelled(4000, 8)
    found = softmax(
        Weights.solve(RidgeStatistics.of(rows[:2000], classes[:2000], 3, 0)).logits(rows[2000:]), 1
    )
    accuracy = np.mean(found.argmax(axis=1) == classes[2000:])
    assert found.max(axis=1).mean() == pytest.approx(accuracy, abs=0.06)


@settings(max_examples=20, derandomize=True, deadline=None)
@given(st.sets(st.integers(1, 1199), max_size=5), st.randoms())
def test_tallies_of_any_split_merge_in_any_order(cuts, random):
    rows, classes = labelled(1200, 6)
    shards = np.split(np.arange(1200), sorted(cuts))
    random.shuffle(shards)
    merged = reduce(
        add, [RidgeStatistics.of(rows[shard], classes[shard], 3, shard[0]) for shard in shards]
    )
    whole = RidgeStatistics.of(rows, classes, 3, 0)
    assert merged.count == 1200
    assert_allclose(
        np.tril(lapack.stfttr(6, merged.gram, uplo="L")[0]), np.tril(rows.T @ rows), atol=0.01
    )
    assert_allclose(merged.class_sums, rows.T @ np.eye(3)[classes], atol=1e-9)
    assert_array_equal(merged.held_out, whole.held_out)
    assert_array_equal(merged.held_out_classes, whole.held_out_classes)


def test_a_relabelled_tally_is_the_tally_of_the_new_labels():
    (rows, classes), places = labelled(30, 6), np.array([0, 2, 4])
    moved = RidgeStatistics.of(rows, classes, 3, 0).relabelled(places, 5)
    np.testing.assert_equal(vars(moved), vars(RidgeStatistics.of(rows, places[classes], 5, 0)))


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
