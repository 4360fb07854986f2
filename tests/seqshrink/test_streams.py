"""The awkward streams that users bring."""

import copy
import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest

from seqshrink import ShrinkageUpdater
from tests.seqshrink.reference import (
    assert_close,
    assert_matches_batch,
    assert_same_state,
    correlated,
)

rules = pytest.mark.parametrize("inverse", ["exact", "approx1", "approx2"])
targets = pytest.mark.parametrize("target", ["identity", "diagonal"])

BASE = correlated(12, 4)
DEGENERATE = {
    "one row": BASE[:1],
    "two rows": BASE[:2],
    "identical rows": np.full((7, 4), 0.1),
    "two rows, repeated": np.tile(BASE[:2], (4, 1)),
    "two wide rows, repeated": np.tile(correlated(2, 45), (4, 1)),
    "constant feature": np.column_stack([BASE, np.full(12, 0.1)]),
    "collinear features": np.outer(BASE[:, 0], [1, 2, -3]),
    "one feature": BASE[:, :1],
    "few rows": correlated(4, 60),
}


@rules
@targets
@pytest.mark.parametrize("name", DEGENERATE)
def test_degenerate_streams_are_positive_definite(name, target, inverse):
    X = DEGENERATE[name]
    for shrinkage in ("unbiased", "ledoit-wolf", "oas", 0.1):
        by_block, by_row = (ShrinkageUpdater(X.shape[1], shrinkage, target, inverse) for _ in "ab")
        assert np.isfinite(by_row.score_and_update(X)).all()
        for updater in (by_block.update(X), by_row):
            assert np.linalg.eigvalsh(updater.covariance)[0] > 0
            assert np.linalg.eigvalsh(updater.precision)[0] > 0
            assert np.isfinite(updater.logpdf(X + 1)).all()
            assert np.isfinite(updater.whiten(X + 1)).all()


@rules
@pytest.mark.parametrize("p", [3, 520])
@pytest.mark.parametrize(("ridge", "variance"), [(0, 1), (0.25, 0.25)])
def test_rows_with_no_spread_give_the_ridge_or_the_identity(inverse, p, ridge, variance):
    updater = ShrinkageUpdater(p, inverse=inverse, ridge=ridge)
    for count in (1, 3):
        updater.update(np.full((count, p), 0.1))
        np.testing.assert_array_equal(updater.covariance, variance * np.eye(p))
        assert_close(updater.logdet, p * np.log(variance))
        assert_close(updater.mahalanobis(np.full(p, 1.1)), p / variance)
        assert_close(updater.whiten(np.full(p, 1.1)), np.full(p, variance**-0.5))


def test_a_ridge_lost_in_rounding_does_not_lift_the_floor_on_the_intensity():
    X = 1e12 * DEGENERATE["two rows, repeated"]
    assert np.isfinite(ShrinkageUpdater(4, ridge=1e-6).score_and_update(X)).all()


def test_the_diagonal_target_gives_a_constant_feature_the_mean_variance():
    X = DEGENERATE["constant feature"]
    updater = ShrinkageUpdater(5, 0.5, "diagonal").update(X)
    assert_close(updater.covariance[4, 4], 0.5 * X.var(axis=0, ddof=1).mean())


@rules
def test_no_rows_no_answer(inverse):
    updater = ShrinkageUpdater(4, inverse=inverse).update(np.empty((0, 4))).update(BASE, 0)
    assert updater.n == 0
    assert updater.score_and_update(np.empty((0, 4))).shape == (0,)
    for name in ("mean", "covariance", "precision", "logdet", "intensity"):
        with pytest.raises(ValueError, match="no rows"):
            getattr(updater, name)
    for name in ("logpdf", "mahalanobis", "solve", "whiten"):
        with pytest.raises(ValueError, match="no rows"):
            getattr(updater, name)(BASE[0])
    assert updater.update(BASE).logpdf(np.empty((0, 4))).shape == (0,)


def read_only(X):
    X = X.copy()
    X.flags.writeable = False
    return X


CONTAINERS = {
    "float64": np.copy,
    "float32": lambda X: X.astype(np.float32),
    "uint8": lambda X: X.astype(np.uint8),
    "int64": lambda X: X.astype(np.int64),
    "big-endian": lambda X: X.astype(">f8"),
    "fortran": np.asfortranarray,
    "read-only": read_only,
    "strided": lambda X: np.repeat(X, 2, axis=1)[:, ::2],
    "data frame": pd.DataFrame,
    "list": np.ndarray.tolist,
}


@pytest.mark.parametrize("name", CONTAINERS)
def test_any_container_gives_the_float64_answer_and_is_untouched(name):
    X = np.random.default_rng(0).integers(0, 256, (20, 5)).astype(np.float64)
    given, updater, plain = CONTAINERS[name](X), ShrinkageUpdater(5), ShrinkageUpdater(5)
    updater.update(given), plain.update(X)
    for method in ("score_and_update", "logpdf", "whiten"):
        np.testing.assert_array_equal(getattr(updater, method)(given), getattr(plain, method)(X))
    updater.solve(np.transpose(given))
    np.testing.assert_array_equal(given, X)


@rules
@targets
@pytest.mark.parametrize(("shift", "scale"), [(1e8, 1), (0, 1e-12), (0, 1e12)])
def test_location_and_scale_do_not_matter(shift, scale, target, inverse):
    X = np.round(correlated(60, 45) * 2**20) / 2**20  # so that adding 1e8 rounds nothing
    results = []
    for data, unit in ((X, 1), (X * scale + shift, scale)):
        updater = ShrinkageUpdater(45, target=target, inverse=inverse)
        scores = updater.update(data[:9]).update(data[9:20]).score_and_update(data[20:])
        results.append((updater.intensity, updater.mahalanobis(data), scores + 45 * np.log(unit)))
    for plain, moved in zip(*results, strict=True):
        assert_close(moved, plain)


def spoiled(value):
    X = BASE.copy()
    X[7, 2] = value
    return X


BAD_BLOCKS = {
    "row 7 of X holds NaN": (spoiled(np.nan), None),
    "row 7 of X holds -inf": (spoiled(-np.inf), None),
    "row 7 of X holds 1e.100, which would overflow": (spoiled(1e100), None),
    "row 7 of X holds NaN in column 2": (np.ma.masked_equal(spoiled(5), 5), None),
    "row 0 of X has 3 features; expected 4": (BASE[:, :3], None),
    "row 2 of X is not 4 real numbers": ([*BASE[:2].tolist(), [1, 2, 3]], None),
    "row 1 of X is not 4 real numbers": ([[1, 2, 3, 4], [1, 2, "x", 4]], None),
    "must hold real numbers": (BASE + 1j, None),
    "got shape .1, 12, 4.": (BASE[None], None),
    "row 7 has sample_weight -1": (BASE, np.where(np.arange(12) == 7, -1, 1)),
    "row 7 has sample_weight nan": (BASE, np.where(np.arange(12) == 7, np.nan, 1)),
    "sample_weight has shape": (BASE, np.ones(3)),
}


@rules
@pytest.mark.parametrize("message", BAD_BLOCKS)
def test_a_bad_block_names_its_row_and_changes_nothing(message, inverse):
    updater = ShrinkageUpdater(4, inverse=inverse).update(BASE)
    before = copy.copy(updater)
    for method in (updater.update, updater.score_and_update):
        with pytest.raises(ValueError, match=message):
            method(*BAD_BLOCKS[message])
    assert_same_state(updater, before)


def test_the_largest_values_allowed_do_not_overflow():
    X = BASE / np.abs(BASE).max()
    updater = ShrinkageUpdater(4).update(1e60 * X[:6], 1e60)
    assert np.isfinite(updater.score_and_update(1e60 * X[6:], 1e60)).all()


@pytest.mark.parametrize("p", [5, 45])
def test_heavy_tails_do_not_drift(p):
    X = np.random.default_rng(0).standard_cauchy((3000, p))
    updater = ShrinkageUpdater(p)
    assert np.isfinite(updater.score_and_update(X)).all()
    assert_matches_batch(updater, X)


@rules
@pytest.mark.parametrize("p", [5, 45])
@pytest.mark.parametrize("position", [0, 50])
def test_an_outlier_is_forgotten_without_a_trace(p, position, inverse):
    X = correlated(1400, p)
    X[position] *= 1e12
    updater = ShrinkageUpdater(p, forgetting=0.9, inverse=inverse)
    assert np.isfinite(updater.score_and_update(X)).all()  # which needs positive definiteness
    fresh = ShrinkageUpdater(p, forgetting=0.9).update(X[100:])
    assert_close(updater.covariance, fresh.covariance)
    assert_matches_batch(fresh, X, forgetting=0.9)


@rules
@targets
def test_a_stream_that_sticks_under_forgetting_stays_finite(target, inverse):
    X = np.vstack([BASE, np.tile(BASE[0], (2000, 1)), BASE])
    updater = ShrinkageUpdater(4, target=target, inverse=inverse, forgetting=0.5)
    assert np.isfinite(updater.score_and_update(X)).all()


def test_a_million_single_updates_do_not_drift():
    X = correlated(10**6, 3) + 100
    updater = ShrinkageUpdater(3)
    assert np.isfinite(updater.score_and_update(X)).all()
    assert updater.n == 10**6
    assert_matches_batch(updater, X, tolerance=1e-11)


@rules
def test_a_stream_ten_times_as_long_takes_the_same_memory(inverse):
    X, updater, sizes = correlated(100, 45), ShrinkageUpdater(45, inverse=inverse), []
    for _ in range(20):
        updater.score_and_update(X)
        sizes.append(len(pickle.dumps(updater)))
    assert max(sizes) <= 1.2 * max(sizes[:2])  # the basis holds a varying number of rows


def test_200_rows_of_50000_features_fit_in_a_gigabyte():
    X = np.random.default_rng(0).normal(size=(200, 50_000))
    X[:, :500] += 3 * X[:, :1]
    tracemalloc.start()
    updater = ShrinkageUpdater(50_000).update(X[:198])
    scores = [*updater.score_and_update(X[198:]), *updater.logpdf(X)]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak + X.nbytes < 0.6e9
    assert np.isfinite(scores).all()
    centred, solved, lam = X - X.mean(axis=0), updater.solve(X[0]), updater.intensity
    target = X.var(axis=0, ddof=1).mean()
    assert_close((1 - lam) * (centred @ solved) @ centred / 199 + lam * target * solved, X[0])
    for name in ("covariance", "precision"):
        with pytest.raises(MemoryError, match=r"50000×50000 matrix of 20\.0 GB"):
            getattr(updater, name)
    with pytest.raises(MemoryError, match=r"20\.0 GB"):
        ShrinkageUpdater(50_000, inverse="approx1")
