"""The mixture against the truth, SciPy and scikit-learn's batch mixture."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import logsumexp, softmax
from scipy.stats import multivariate_normal
from sklearn.datasets import load_wine, make_blobs
from sklearn.metrics import adjusted_rand_score
from sklearn.mixture import GaussianMixture

from seqshrink import StreamingMixture
from tests.seqshrink.mixture.streams import blobs, fed, normal, shapes

NEW, NEW_LABELS = blobs(500, seed=1)
ORDERS = {
    "shuffled": lambda X, y: X,
    "by cluster": lambda X, y: X[y.argsort(kind="stable")],
    "by a column": lambda X, y: X[X[:, 1].argsort()],
}


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("n_components", ["auto", 3])
def test_one_pass_in_any_order_is_as_good_as_batch_em(order, n_components):
    X, y = blobs(7000)  # each cluster alone fills a window
    mixture = fed(StreamingMixture(n_components), ORDERS[order](X, y), 1000)
    assert mixture.n_components_ == 3
    assert adjusted_rand_score(NEW_LABELS, mixture.predict(NEW)) > 0.99
    assert mixture.score(NEW) > GaussianMixture(3, random_state=0).fit(X).score(NEW) - 0.03


def test_single_rows_are_as_good_as_one_batch():
    X, _ = blobs(400)
    single, whole = fed(StreamingMixture(), X, 1), StreamingMixture().fit(X)
    assert single.n_components_ == 3
    assert single.score(NEW) == pytest.approx(whole.score(NEW), abs=0.1)


@pytest.mark.parametrize("count, width", [(1, 1), (1, 12), (7, 3), (3, 10), (4, 30)])
def test_auto_finds_the_number_of_clusters(count, width):
    assert StreamingMixture().fit(blobs(900, count, width)[0]).n_components_ == count


@pytest.mark.parametrize("seed", range(4))
def test_no_component_is_left_in_the_gap_between_close_clusters(seed):
    X = normal(2000, 2, seed)
    X[::2, 0] += 4.5
    assert StreamingMixture().fit(X).n_components_ == 2


def test_clusters_with_fewer_rows_than_columns_stay_apart():
    X, y = make_blobs(240, 150, centers=3, random_state=0)
    assert adjusted_rand_score(y, StreamingMixture().fit_predict(X)) == 1


def test_columns_in_their_own_units_are_clustered():
    X, y = load_wine(return_X_y=True)
    assert adjusted_rand_score(y, StreamingMixture().fit_predict(X)) > 0.7


@shapes
def test_scores_and_probabilities_are_those_of_the_published_gaussians(covariance):
    X = np.c_[blobs(400)[0] * [1, 30, 0.1, 1], np.full(400, 0.1)]
    mixture = fed(StreamingMixture(covariance=covariance), X, 30)
    parts = zip(mixture.weights_, mixture.means_, mixture.covariances_, strict=True)
    joint = np.array([np.log(w) + multivariate_normal(m, c).logpdf(X) for w, m, c in parts])
    assert_allclose(mixture.score_samples(X), logsumexp(joint, axis=0), rtol=1e-8)
    assert_allclose(mixture.predict_proba(X), softmax(joint, axis=0).T, atol=1e-8)
    assert (mixture.predict(X) == joint.argmax(axis=0)).all()


@shapes
@pytest.mark.parametrize("forgetting", [1.0, 0.999])
def test_every_row_is_counted_once(covariance, forgetting):
    """Whatever was grown and merged, the components add up to the batch mean."""
    X, y = blobs(5000)
    X, weights = X[y.argsort()], np.random.default_rng(0).uniform(0, 3, 5000)
    mixture = StreamingMixture(covariance=covariance, forgetting=forgetting)
    for part in np.split(np.arange(5000), [1, 2, 700, 3900, 3910, 4990]):
        mixture.partial_fit(X[part], sample_weight=weights[part])
    expected = np.average(X, 0, weights * forgetting ** np.arange(5000)[::-1])
    assert_allclose(mixture.weights_ @ mixture.means_, expected, atol=1e-9)


def test_halves_of_a_cluster_merge_once_the_gap_fills():
    X = normal(3000, 2)
    outer = np.abs(X[:, 0]) > 1.2
    mixture = StreamingMixture().fit(X[outer])
    assert mixture.n_components_ > 1
    assert mixture.partial_fit(X[~outer]).n_components_ == 1


def test_forgetting_prunes_a_cluster_that_has_gone():
    mixture = StreamingMixture(forgetting=0.99).fit(normal(500))
    assert mixture.partial_fit(normal(100, seed=1) + 20).n_components_ == 2
    assert mixture.partial_fit(normal(1500, seed=2) + 20).n_components_ == 1
    assert_allclose(mixture.means_, 20, atol=0.3)


def test_a_small_cluster_that_comes_late_gets_a_component():
    mixture = StreamingMixture().fit(normal(20_000))
    assert fed(mixture, normal(60, seed=1) + 12, 5).n_components_ == 2


def test_a_wild_row_does_not_spoil_the_clusters():
    X, _ = blobs(600)
    spoiled = StreamingMixture().fit(np.insert(X, 300, [1e12, 0, 0, 0], axis=0))
    assert spoiled.score(NEW) == pytest.approx(StreamingMixture().fit(X).score(NEW), abs=0.02)


def test_the_number_of_components_is_bounded():
    X, _ = blobs(600, count=7)
    assert StreamingMixture(max_components=4).fit(X).n_components_ == 4
    assert StreamingMixture(9).fit(X).n_components_ == 9
    assert StreamingMixture(9).fit(X[:2]).predict_proba(X).shape == (600, 2)


def test_values_that_recur_each_get_a_component():
    X = np.tile([[0.0, 1], [1, 0], [1, 1]], (100, 1))
    assert len(set(StreamingMixture().fit_predict(X)[:3])) == 3
