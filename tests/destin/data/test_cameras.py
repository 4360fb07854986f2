"""Images on another scale, or in another order of colours, than a model learned from."""

import warnings

import numpy as np
import pytest

from destin import DestinClassifier, LayerSpec, load
from destin.data import ImageFormat, as_images
from tests.destin.detection.parts import detector, marked, rings, write

UNIT = np.random.default_rng(0).random((5, 6, 6))


def test_fractions_on_the_byte_scale_are_recognised():
    like = as_images(UNIT)[0].format
    later = as_images(UNIT * 255, like=like)[0]
    np.testing.assert_allclose(later.read(np.arange(5))[..., 0], UNIT, rtol=1e-6)


def test_standardised_values_get_a_warning_from_a_model_of_pixels():
    like = as_images((UNIT * 255).astype(np.uint8))[0].format
    with pytest.warns(UserWarning, match="looks standardised"):
        as_images((UNIT - 0.13) / 0.31, like=like)


def coloured(grey):
    return (grey[..., None] * np.array([1.0, 0.9, 0.8])).astype(np.uint8)


def said(function, X):
    with warnings.catch_warnings(record=True, action="always") as caught:
        function(X)
    return " ".join(str(warning.message) for warning in caught)


def trained(kind, images):
    if kind == "detector":
        return detector().fit(images)
    model = DestinClassifier(layers=[LayerSpec(4, size=3, components=4, grid=2)], landmarks=0)
    return model.fit(images, np.arange(len(images)) % 2)


@pytest.mark.parametrize("kind", ["detector", "classifier"])
def test_a_saved_model_names_bgr_frames_and_a_sensors_depth(kind, tmp_path):
    trained(kind, coloured(rings(20))).save(tmp_path / "m")
    predict, parts = load(tmp_path / "m").predict, coloured(marked(3)[0])
    for same in (parts, parts[:1], parts / 255, parts * np.uint16(257), parts // 9, 0.0 * parts):
        assert not said(predict, same)
    assert "BGR" in said(predict, parts[:1, ..., ::-1])
    assert "BGR" in said(predict, sorted(write(tmp_path / "bgr", parts[..., ::-1]).iterdir()))
    for bits in (8, 10, 12, 14):
        assert f" {bits}-bit values" in said(predict, parts * np.uint16(2 ** (bits - 8)))
    deep = write(tmp_path / "deep", parts[..., 1] * np.uint16(4))
    assert "multiply them by 64" in said(predict, sorted(deep.iterdir()))
    assert "bit depth" in said(predict, parts * np.int32(4))
    assert "another scale" in said(predict, parts / 255 / 255)


def test_a_model_of_ten_bits_names_other_depths():
    like = as_images(rings(20) * np.uint16(4))[0].format
    for factor, cause in ((np.uint16(4), False), (np.uint16(16), True), (np.uint8(1), True)):
        assert (
            "bit depth" in said(lambda X: as_images(X, like=like), rings(2, 1) * factor)
        ) == cause


def test_colours_of_either_tint_are_no_sign_of_bgr():
    rng = np.random.default_rng(0)
    images = (rng.random((300, 1, 1, 3)) * rng.integers(100, 256, (300, 6, 6, 1))).astype("u1")
    like = as_images(images[:50])[0].format
    assert not any(said(lambda X: as_images(X, like=like), one[None]) for one in images[50:])


@pytest.mark.parametrize("kind", ["detector", "classifier"])
@pytest.mark.parametrize("spread", [0.01, 0.1, 1, 300])
def test_a_model_of_signed_floats_takes_more_of_them_quietly(kind, spread):
    images = np.random.default_rng(0).normal(0, spread, (24, 40, 40))
    images[-1, 8:16, 8:16] = -10 * spread
    predict = trained(kind, images[:20]).predict
    assert not said(predict, images[20:]) + said(predict, images[-1:])


@pytest.mark.parametrize("wrong", [[0.5], "abcde", [0.0, 1.0, 0.0, 0.0, None], 3])
def test_a_damaged_appearance_is_refused(wrong):
    with pytest.raises(ValueError, match="appearance"):
        ImageFormat.from_state(as_images(UNIT)[0].format.to_state() | {"appearance": wrong})
