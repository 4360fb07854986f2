"""Copies, wrong images and very few of them, under both read-outs."""

import pickle
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.ndimage import gaussian_filter
from sklearn.metrics import pairwise_distances_argmin

from destin import DestinClassifier, LayerSpec, load
from destin.training import steps

LAYERS = [LayerSpec(12, size=3, centre=True, components=6, grid=4)]
each_readout = pytest.mark.parametrize("readout", ["ridge", "qda"])


def model(readout="qda", **settings):
    return DestinClassifier(layers=LAYERS, landmarks=50, readout=readout, **settings)


def blots(each, seed=0, classes=10, variation=0.8):
    """Images of one smooth pattern for each class, under another that varies."""

    def smooth(count, seed):
        noise = np.random.default_rng(seed).normal(size=(count, 12, 12))
        return 3.5 * gaussian_filter(noise, (0, 1, 1), mode="wrap")

    labels = np.arange(each * classes) % classes
    values = smooth(classes, 99)[labels] + variation * smooth(len(labels), seed)
    return np.clip(128 + 35 * values, 0, 255).astype(np.uint8), labels


def jittered(images, seed=0):
    noise = np.random.default_rng(seed).integers(-2, 3, images.shape)
    return np.clip(images + noise, 0, 255).astype(np.uint8)


NEW, TRUTH = blots(60, seed=1)


@cache
def clean(readout, each):
    return model(readout).fit(*blots(each))


def confidence(fitted):
    return fitted.predict_proba(NEW).max(axis=1).mean()


def flagged(fitted, images=NEW):
    return np.mean(fitted.score_samples(images) < fitted.familiarity_threshold_)


@each_readout
@pytest.mark.parametrize("copy", [np.copy, jittered])
def test_a_copy_of_one_of_ten_single_images_costs_nothing(readout, copy):
    X, y = blots(1)
    fitted = model(readout).fit(np.vstack([X, copy(X[:1])]), [*y, 0])
    assert fitted.n_distinct_ == 10
    assert fitted.score(NEW, TRUTH) > clean(readout, 1).score(NEW, TRUTH) - 0.06


@each_readout
@pytest.mark.parametrize("copy", [np.copy, jittered])
def test_images_given_twice_leave_the_confidence(readout, copy):
    X, y = blots(5)
    fitted = model(readout).fit(X, y).partial_fit(copy(X), y)
    assert fitted.n_distinct_ == clean(readout, 5).n_distinct_ == 50
    assert confidence(fitted) == pytest.approx(confidence(clean(readout, 5)), abs=0.06)


@pytest.mark.parametrize("copy", [np.copy, jittered])
def test_images_given_twice_leave_the_rate_of_unfamiliar_ones(copy):
    X, y = blots(30)
    fitted = model().fit(np.vstack([X, copy(X)]), np.tile(y, 2))
    assert fitted.n_distinct_ == 300 and flagged(fitted) < 0.04


@each_readout
def test_copies_in_later_batches_of_a_long_stream_count_once(readout, monkeypatch):
    monkeypatch.setattr(steps, "most_rows", lambda width: 0)
    X, y = blots(30)
    fitted = model(readout).fit(X, y).fit_more(X[::-1], y[::-1]).fit_more(X, y)
    assert fitted.n_distinct_ == 300
    assert confidence(fitted) == pytest.approx(confidence(clean(readout, 30)), abs=0.04)
    assert readout == "ridge" or flagged(fitted) < 0.04


@each_readout
def test_faint_noise_on_a_blank_ground_makes_a_near_copy(readout):
    X, y = blots(5)
    X[X < 150] = 0
    assert model(readout).fit(X, y).partial_fit(jittered(X), y).n_distinct_ == 50


def test_a_compact_class_is_not_one_image():
    X, y = blots(60)
    X[y == 0] = jittered(X[:1].repeat(60, axis=0))
    fitted = model().fit(X, y)
    assert fitted.n_distinct_ == 600
    assert (fitted.predict(jittered(X[:1].repeat(20, axis=0), seed=1)) == 0).all()


def test_one_image_of_a_class_beside_a_hundred():
    X, y = blots(100)
    few = (y == 0) | (np.arange(len(y)) < 10)
    accuracy = model().fit(X[few], y[few]).score(NEW, TRUTH)
    assert accuracy > clean("qda", 1).score(NEW, TRUTH) - 0.05
    assert accuracy > model("ridge").fit(X[few], y[few]).score(NEW, TRUTH) - 0.05


@pytest.mark.parametrize(("each", "classes"), [(1, 10), (2, 10), (5, 10), (1, 100), (1, 200)])
def test_few_images_do_as_well_as_a_nearest_mean(each, classes):
    (X, y), (new, truth) = blots(each, 0, classes, 0.5), blots(600 // classes, 1, classes, 0.5)
    fitted = model().fit(X, y)
    means = fitted.transform(X).reshape(each, classes, -1).mean(axis=0)
    nearest = np.mean(pairwise_distances_argmin(fitted.transform(new), means) == truth)
    assert 0.3 < nearest < fitted.score(new, truth) + 0.02


def test_few_images_say_which_rate_they_allow():
    assert clean("qda", 1).unfamiliar_rate_ == 0 == flagged(clean("qda", 1))
    assert clean("qda", 2).unfamiliar_rate_ == pytest.approx(1 / 21)
    assert clean("qda", 30).unfamiliar_rate_ == pytest.approx(0.01, abs=0.001)


WRONG = {
    "black": np.zeros((12, 12), np.uint8),
    "white": np.full((12, 12), 255, np.uint8),
    "dim": np.random.default_rng(0).integers(3, 7, (12, 12), dtype=np.uint8),
    "noise": np.random.default_rng(1).integers(256, size=(12, 12), dtype=np.uint8),
}


@each_readout
@pytest.mark.parametrize("kind", WRONG)
def test_wrong_images_are_named_and_leave_no_trace(readout, kind):
    X, y = blots(5)
    places = [0, 20, 50]
    with pytest.warns(UserWarning, match="image 0, image 21, image 52"):
        fitted = model(readout).fit(np.insert(X, places, WRONG[kind], 0), np.insert(y, places, 3))
    assert fitted.suspects_.tolist() == [0, 21, 52]
    assert_array_equal(fitted.predict_proba(NEW), clean(readout, 5).predict_proba(NEW))


@pytest.mark.parametrize("method", ["partial_fit", "fit_more"])
def test_one_wrong_image_is_found_later_and_after_a_save(method, tmp_path):
    before = clean("qda", 5)
    before.save(tmp_path / "model")
    for fitted in (load(tmp_path / "model"), pickle.loads(pickle.dumps(before))):
        with pytest.warns(UserWarning, match="image 0"):
            getattr(fitted, method)(WRONG["black"][None], [3])
        assert fitted.suspects_.tolist() == [0]
        assert_allclose(fitted.score_samples(NEW), before.score_samples(NEW))
        assert not len(getattr(fitted, method)(NEW[:1], TRUTH[:1]).suspects_)


def test_screening_can_be_switched_off_and_spares_a_class_of_blank_images():
    (X, y), blank = blots(5), WRONG["black"][None]
    unscreened = model(screen=False).fit(np.vstack([X, blank]), [*y, 3])
    assert unscreened.n_distinct_ == 51 and not len(unscreened.suspects_)
    fitted = model().fit(X, y).partial_fit(blank, [10]).partial_fit(blank + 1, [10])
    assert not len(fitted.suspects_) and fitted.predict(blank) == 10


def test_images_of_another_kind_do_not_set_the_threshold():
    X, y = blots(30)
    rows = np.indices((12, 12))
    waves = [128 + 100 * np.sin(k * rows[0] + j * rows[1]) for k in (1.8, 2, 2.2) for j in (-2, 2)]
    waves = np.array(waves, np.uint8)
    fitted = model().fit(np.vstack([X, waves]), [*y, *range(6)])
    assert not len(fitted.suspects_)
    wanted = clean("qda", 30).familiarity_threshold_
    assert fitted.familiarity_threshold_ == pytest.approx(wanted, rel=0.25)
