"""The bank and its kernel against SciPy, and the diagonal updaters against batch formulas."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist

from seqshrink import ShrinkageUpdater
from seqshrink.bank import Bank, DiagonalUpdater, IdentityUpdater

KINDS = {
    "shrinkage": lambda p: ShrinkageUpdater(p, ridge=0.1),
    "diagonal target": lambda p: ShrinkageUpdater(p, target="diagonal", ridge=0.1),
    "sample": lambda p: ShrinkageUpdater(p, shrinkage=0.0, ridge=0.1),
    "diagonal": lambda p: DiagonalUpdater(p, 0.1),
    "kmeans": lambda p: IdentityUpdater(p, 0.1),
}
kinds = pytest.mark.parametrize("kind", KINDS)


def clusters(count, p, n):
    """Correlated rows far from the origin, and their owners. Some owners get one row, or none."""
    rng = np.random.default_rng([count, p, n])
    owners = rng.integers(count, size=n)
    rows = rng.normal(size=(n, p)) @ rng.normal(size=(p, p)) / p**0.5
    return rows + rng.normal(size=(count, p))[owners] + 5, owners


def assert_agrees_with_scipy(kind, count, p, n):
    rows, owners = clusters(count, p, n)
    bank = Bank.of_clusters(KINDS[kind](p), count, rows, owners)
    distances = bank.mahalanobis(rows.T)
    assert distances.shape == (count, n)
    for k, member in enumerate(bank.members):
        own = rows[owners == k]
        mean, covariance = np.zeros(p), np.eye(p)
        if len(own):
            mean, covariance = own.mean(axis=0), member.covariance
        expected = cdist([mean], rows, "mahalanobis", VI=np.linalg.inv(covariance))[0] ** 2
        assert_allclose(distances[k], expected, rtol=1e-4, atol=1e-4)
        assert bank.logdets[k] == pytest.approx(np.linalg.slogdet(covariance)[1], abs=1e-4)


@kinds
@settings(max_examples=15, derandomize=True, deadline=None)
@given(st.integers(1, 20), st.integers(1, 40), st.integers(1, 140))
def test_distances_and_determinants_agree_with_scipy(kind, count, p, n):
    assert_agrees_with_scipy(kind, count, p, n)


@kinds
def test_a_distance_does_not_depend_on_its_batch(kind):
    rows, owners = clusters(7, 5, 200)
    bank = Bank.of_clusters(KINDS[kind](5), 7, rows, owners)
    rows.flags.writeable = False
    parts = [bank.mahalanobis(part.T) for part in np.split(rows, [0, 1, 4, 69, 133])]
    assert_array_equal(np.hstack(parts), bank.mahalanobis(rows.T))
    with pytest.raises(ValueError, match="4 features; expected 5"):
        bank.mahalanobis(rows.T[:4])


@kinds
def test_summaries_merge_and_leave_the_old_bank_as_it_was(kind):
    rows, owners = clusters(4, 3, 90)
    old = Bank.of_clusters(KINDS[kind](3), 4, rows[:30], owners[:30])
    parts = [old.summarise(rows[a:b], owners[a:b]) for a, b in [(30, 31), (31, 31), (31, 90)]]
    merged, whole = old.absorbed(parts, 1.0), Bank.of_clusters(KINDS[kind](3), 4, rows, owners)
    for found, expected in zip(merged.members, whole.members, strict=True):
        assert_allclose(found.covariance, expected.covariance, rtol=1e-9)
    assert [member.n for member in old.members] == np.bincount(owners[:30]).tolist()


@pytest.mark.parametrize("kind", ["diagonal", "kmeans", "sample"])
@pytest.mark.parametrize("decay", [1.0, 0.5, 0.01])
def test_decayed_rounds_give_the_weighted_batch_estimate(kind, decay):
    rows, owners = clusters(1, 4, 40)
    bank = Bank.of_clusters(KINDS[kind](4), 1, rows[:10], owners[:10])
    for block in np.split(rows[10:], 3):
        bank = bank.absorbed([bank.summarise(block, owners[:10])], decay)
    weights, member = np.repeat(decay ** np.arange(3, -1, -1), 10), bank.members[0]
    full = np.cov(rows.T, aweights=weights)
    spread = {"sample": full, "diagonal": np.diag(np.diag(full)), "kmeans": 0}[kind]
    assert_allclose(member.covariance, spread + 0.1 * np.eye(4), rtol=1e-9)
    assert_allclose(member.mean, np.average(rows, axis=0, weights=weights))
    assert member.n == pytest.approx(weights.sum() ** 2 / (weights @ weights))


@kinds
def test_a_member_that_wins_nothing_for_long_keeps_its_estimate(kind):
    rows, owners = clusters(1, 3, 20)
    bank = first = Bank.of_clusters(KINDS[kind](3), 1, rows, owners)
    for _ in range(40):
        bank = bank.absorbed([], 1e-10)
    assert_allclose(bank.mahalanobis(rows.T), first.mahalanobis(rows.T), rtol=1e-5)


@pytest.mark.parametrize("inverse", ["approx1", "approx2"])
def test_the_papers_rules_get_their_rows_in_order_and_score_with_their_own_inverse(inverse):
    rows, owners = clusters(2, 4, 60)
    bank = Bank.of_clusters(ShrinkageUpdater(4, inverse=inverse, ridge=0.1), 2, rows, owners)
    alone = ShrinkageUpdater(4, inverse=inverse, ridge=0.1).update(rows[owners == 1])
    assert_allclose(bank.mahalanobis(rows.T)[1], alone.mahalanobis(rows), rtol=1e-4)
