"""The discriminants on wrong rows, near copies, scarce classes and unlike units."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import load_digits

from seqshrink import ShrinkageCovariance, ShrinkageUpdater, StreamingLDA, StreamingQDA

both = pytest.mark.parametrize("kind", [StreamingQDA, StreamingLDA])
shrinkages = pytest.mark.parametrize("shrinkage", ["unbiased", "predictive"])
DIGITS, LABELS = load_digits(return_X_y=True)


def clouds(sizes, p=60, seed=0):
    y = np.arange(len(sizes)).repeat(sizes)
    means = 0.6 * np.random.default_rng(99).normal(size=(len(sizes), p))
    return means[y] + np.random.default_rng(seed).normal(size=(len(y), p)), y


def digits(count, frames=1):
    chosen = np.concatenate([np.flatnonzero(k == LABELS)[:count] for k in range(10)]).repeat(frames)
    noise = 0.3 * np.random.default_rng(0).normal(size=(len(chosen), 64))
    return DIGITS[chosen] + noise, LABELS[chosen]


@both
def test_a_sentinel_is_named_and_left_out_of_a_block_or_alone(kind):
    X, y = clouds([40, 40, 4], 5)
    clean = kind().fit(np.delete(X, [3, 50, 81], 0), np.delete(y, [3, 50, 81]))
    spoiled = X.copy()
    spoiled[[3, 81]], spoiled[50, 2] = -9999, 1e6
    with pytest.warns(UserWarning, match="left out rows 3, 50, 81"):
        model = kind().fit(spoiled, y)
    assert_array_equal(model.suspects_, [3, 50, 81])
    with pytest.warns(UserWarning, match="left out row 0"):
        model.partial_fit(spoiled[3:4], y[3:4])
    assert_allclose(model.predict_proba(X), clean.predict_proba(X), atol=1e-9)
    assert_allclose(kind(screen=False).fit(spoiled, y).means_[0], spoiled[:40].mean(axis=0))


@both
@pytest.mark.filterwarnings("error")
def test_a_distant_class_is_not_wrong_however_small(kind):
    X, y = clouds([40, 1, 4, 40], 5)
    assert kind().fit(X + 1e4 * y[:, None], y).class_count_.tolist() == [40, 1, 4, 40]


@both
@shrinkages
@pytest.mark.parametrize("sizes", [[100, 1], [100, 1, 2, 1, 3], [1, 100, 100]])
def test_a_scarce_class_is_still_predicted(kind, shrinkage, sizes):
    model = kind(shrinkage).fit(*clouds(sizes))
    assert model.score(*clouds([100] * len(sizes), seed=1)) > 0.8


@both
@shrinkages
def test_one_near_copy_among_single_rows_changes_little(kind, shrinkage):
    X, y = digits(1)
    plain = kind(shrinkage).fit(X, y).score(DIGITS, LABELS)
    copied = kind(shrinkage).fit(np.r_[X, DIGITS[:1]], [*y, 0])
    assert copied.score(DIGITS, LABELS) > plain - 0.03


@both
@pytest.mark.parametrize(("count", "frames"), [(5, 4), (8, 20)])
def test_near_copies_do_not_vouch_for_each_other(kind, count, frames):
    once, often = (kind("predictive").fit(*digits(count, n)) for n in (1, frames))
    assert often.score(DIGITS, LABELS) > once.score(DIGITS, LABELS) - 0.03


@pytest.mark.parametrize("kind", [StreamingQDA, StreamingLDA, ShrinkageCovariance])
def test_unlike_units_get_a_warning_that_names_the_remedy(kind):
    X, y = clouds([60, 60], 3)
    X[:, 0] *= 1000
    with pytest.warns(UserWarning, match="drowns columns 1, 2,.*target='diagonal'"):
        kind().fit(X, y)
    with pytest.warns(UserWarning, match="target='diagonal'"):
        model = kind()
        for row in range(60):
            model.partial_fit(X[[row]], y[[row]])


def test_whitening_unlike_units_gets_it_too():
    X = clouds([100], 3)[0] * [1000, 1, 1]
    with pytest.warns(UserWarning, match="target='diagonal'"):
        ShrinkageUpdater(3).update(X).whiten(X)


@pytest.mark.filterwarnings("error")
def test_the_remedy_and_pixels_that_are_nearly_always_blank_get_none():
    X, y = clouds([60, 60], 3)
    assert StreamingQDA(target="diagonal").fit(X * [1000, 1, 1], y).n_features_in_ == 3
    assert ShrinkageUpdater(64).update(DIGITS).whiten(DIGITS).shape == DIGITS.shape
    assert StreamingQDA().fit(DIGITS, LABELS).score(DIGITS, LABELS) > 0.9
