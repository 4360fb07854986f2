"""A set of Gaussians and its kernel against SciPy, and the diagonal ones against batch formulas."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist

from seqshrink import ShrinkageUpdater
from seqshrink.gaussians.collection import Gaussians
from seqshrink.gaussians.covariances import COVARIANCES

KINDS = {name: (kind, {}) for name, kind in COVARIANCES.items()}
KINDS["diagonal target"] = COVARIANCES["shrinkage"], {"target": "diagonal"}
kinds = pytest.mark.parametrize("kind", KINDS)


def empty(name, count, p, **more):
    kind, options = KINDS[name]
    return Gaussians.empty(kind, count, p, 0.1, **options, **more)


def clusters(count, p, n):
    """Correlated rows far from the origin, and their owners. Some owners get one row, or none."""
    rng = np.random.default_rng([count, p, n])
    owners = rng.integers(count, size=n)
    rows = rng.normal(size=(n, p)) @ rng.normal(size=(p, p)) / p**0.5
    return rows + rng.normal(size=(count, p))[owners] + 5, owners


def assert_agrees_with_scipy(kind, count, p, n):
    rows, owners = clusters(count, p, n)
    gaussians = empty(kind, count, p).updated(rows, owners)
    distances = gaussians.bank.mahalanobis(rows.T)
    precise = gaussians.density().distances(rows)
    assert distances.shape == (count, n)
    for k, member in enumerate(gaussians.members):
        own = rows[owners == k]
        mean, covariance = np.zeros(p), np.eye(p)
        if len(own):
            mean, covariance = own.mean(axis=0), member.covariance
        expected = cdist([mean], rows, "mahalanobis", VI=np.linalg.inv(covariance))[0] ** 2
        assert_allclose(distances[k], expected, rtol=1e-4, atol=1e-4)
        assert_allclose(precise[k], expected, rtol=1e-8, atol=1e-12)
        assert gaussians.bank.logdets[k] == pytest.approx(
            np.linalg.slogdet(covariance)[1], abs=1e-4
        )


@kinds
@settings(max_examples=15, derandomize=True, deadline=None)
@given(st.integers(1, 20), st.integers(1, 40), st.integers(1, 140))
def test_distances_and_determinants_agree_with_scipy(kind, count, p, n):
    assert_agrees_with_scipy(kind, count, p, n)


@kinds
def test_a_distance_does_not_depend_on_its_batch(kind):
    rows, owners = clusters(7, 5, 200)
    gaussians = empty(kind, 7, 5).updated(rows, owners)
    rows.flags.writeable = False
    parts = [gaussians.bank.mahalanobis(part.T) for part in np.split(rows, [0, 1, 4, 69, 133])]
    assert_array_equal(np.hstack(parts), gaussians.bank.mahalanobis(rows.T))
    with pytest.raises(ValueError, match="4 features; expected 5"):
        gaussians.bank.mahalanobis(rows.T[:4])


@kinds
def test_summaries_merge_and_leave_the_old_set_as_it_was(kind):
    rows, owners = clusters(4, 3, 90)
    old = empty(kind, 4, 3).updated(rows[:30], owners[:30])
    parts = [old.summarise(rows[a:b], owners[a:b]) for a, b in [(30, 31), (31, 31), (31, 90)]]
    merged, whole = old.absorbed(parts, 1.0), empty(kind, 4, 3).updated(rows, owners)
    for found, expected in zip(merged.members, whole.members, strict=True):
        assert_allclose(found.covariance, expected.covariance, rtol=1e-9)
    assert [member.n for member in old.members] == np.bincount(owners[:30]).tolist()


@pytest.mark.parametrize("kind", ["diagonal", "kmeans", "sample"])
@pytest.mark.parametrize("decay", [1.0, 0.5, 0.01])
def test_decayed_rounds_give_the_weighted_batch_estimate(kind, decay):
    rows, owners = clusters(1, 4, 40)
    gaussians = empty(kind, 1, 4).updated(rows[:10], owners[:10])
    for block in np.split(rows[10:], 3):
        gaussians = gaussians.absorbed([gaussians.summarise(block, owners[:10])], decay)
    weights, member = np.repeat(decay ** np.arange(3, -1, -1), 10), gaussians.members[0]
    full = np.cov(rows.T, aweights=weights)
    spread = {"sample": full, "diagonal": np.diag(np.diag(full)), "kmeans": 0}[kind]
    assert_allclose(member.covariance, spread + 0.1 * np.eye(4), rtol=1e-9)
    assert_allclose(member.mean, np.average(rows, axis=0, weights=weights))
    assert member.n == pytest.approx(weights.sum() ** 2 / (weights @ weights))


@kinds
def test_a_member_that_wins_nothing_for_long_keeps_its_estimate(kind):
    rows, owners = clusters(1, 3, 20)
    gaussians = first = empty(kind, 1, 3).updated(rows, owners)
    for _ in range(40):
        gaussians = gaussians.absorbed([], 1e-10)
    assert_allclose(gaussians.bank.mahalanobis(rows.T), first.bank.mahalanobis(rows.T), rtol=1e-5)


@pytest.mark.parametrize("inverse", ["approx1", "approx2"])
def test_the_papers_rules_get_their_rows_in_order_and_score_with_their_own_inverse(inverse):
    rows, owners = clusters(2, 4, 60)
    gaussians = empty("shrinkage", 2, 4, inverse=inverse).updated(rows, owners)
    alone = ShrinkageUpdater(4, inverse=inverse, ridge=0.1).update(rows[owners == 1])
    assert_allclose(gaussians.bank.mahalanobis(rows.T)[1], alone.mahalanobis(rows), rtol=1e-4)


@kinds
def test_merged_and_regrouped_members_are_those_of_the_rows_together(kind):
    rows, owners = clusters(4, 3, 90)
    weights, labels = np.linspace(0, 3, 90), np.array([1, -1, 1, 0])
    halves = (empty(kind, 4, 3).updated(rows[s], owners[s], weights[s]) for s in np.s_[:40, 40:])
    found, kept = next(halves).merged(next(halves)).regrouped(labels, 3), labels[owners] >= 0
    whole = empty(kind, 3, 3).updated(rows[kept], labels[owners][kept], weights[kept])
    assert_allclose(found.means[1], np.average(rows, 0, weights * (labels[owners] == 1)))
    assert_allclose(found.density().whiteners, whole.density().whiteners, atol=1e-12)
    assert found.weights[2] == 0


def test_a_long_block_is_summarised_in_parts():
    rows, owners = clusters(1, 300, 2500)
    member = empty("sample", 1, 300).updated(rows, owners).members[0]
    assert_allclose(member.covariance, np.cov(rows.T) + 0.1 * np.eye(300), atol=1e-12)
