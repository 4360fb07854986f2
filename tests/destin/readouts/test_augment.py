"""The read-out's mirror augmentation."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from destin import load
from destin.data import as_images
from tests.destin.tiny import LAYERS, classifier, saved_bytes, stripes

X, y = stripes(150)


@pytest.mark.parametrize("shape", [(8, 8), (7, 9, 3)])
def test_rows_are_the_mean_of_a_plain_models_rows_for_both_views(shape):
    images, labels = stripes(90, shape)
    plain, mirrored = (classifier(augment=a).fit(images, labels) for a in (None, "mirror"))
    views = [as_images(view, like=plain._model.format)[0] for view in (images, images[:, :, ::-1])]
    rows = (plain._model.encoded(views[0]) + plain._model.encoded(views[1])) / 2
    assert_allclose(mirrored._model.encoded(views[0]), rows, atol=1e-6)
    assert_allclose(mirrored._model.sums.class_sums, rows.T @ np.eye(3)[labels], atol=1e-3)
    assert_array_equal(mirrored.transform(images), plain.transform(images))


def test_an_image_and_its_mirror_image_get_one_answer():
    plain, mirrored = (classifier(augment=a).fit(X, y) for a in (None, "mirror"))
    flipped = X[:, :, ::-1]
    assert_allclose(mirrored.predict_proba(flipped), mirrored.predict_proba(X), atol=1e-6)
    assert not np.allclose(plain.predict_proba(flipped), plain.predict_proba(X), atol=0.01)
    assert mirrored.score(flipped, y) > 0.95


def test_clips_are_mirrored_in_space_and_not_in_time():
    clips = X.reshape(50, 3, 8, 8)
    layers = [replace(spec, memory=0.5) for spec in LAYERS]
    model = classifier(preset="video", layers=layers, augment="mirror").fit(clips, y[2::3])
    assert_allclose(model.predict_proba(clips[..., ::-1]), model.predict_proba(clips), atol=1e-6)
    assert not np.allclose(model.predict_proba(clips[:, ::-1]), model.predict_proba(clips))


def test_a_stream_is_the_same_in_any_batches_and_across_a_save(tmp_path):
    whole = classifier(augment="mirror").partial_fit(X, y)
    classifier(augment="mirror").partial_fit(X[:70], y[:70]).save(tmp_path / "model")
    parts = load(tmp_path / "model").partial_fit(X[70:], y[70:])
    assert parts.augment == "mirror"
    assert saved_bytes(parts, tmp_path) == saved_bytes(whole, tmp_path)


@pytest.mark.parametrize("augment", ["flip", "", True, False, ["mirror"]])
def test_an_unknown_augmentation_is_named(augment):
    with pytest.raises(ValueError, match="augment must be one of 'mirror', or None"):
        classifier(augment=augment).fit(X, y)
