import io
import struct
import zlib

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

from destin.data import ImageFormat, as_images, open_dataset, open_files
from destin.data.pictures import picture_size
from tests.destin.data.files import (
    as_floats,
    class_files,
    idx_files,
    picture_bytes,
    read_all,
    said,
    write,
    write_one,
)


def shown(folder, data, shape=(28, 28, 1)):
    return read_all(open_files([write_one(folder, "a", data)], ImageFormat(shape)).train.images)[0]


def ink(colour, alpha):
    return np.dstack([np.full((*alpha.shape, 3), colour, np.uint8), alpha])


ENCODINGS = {
    **{
        f"{mode} {format}": lambda x, m=mode, f=format: picture_bytes(
            Image.fromarray(x).convert(m), f, lossless=True
        )
        for format, modes in {
            "PNG": ("L", "LA", "P", "RGB", "RGBA"),
            "TIFF": ("L", "CMYK", "I", "F"),
            "BMP": ("L", "RGB"),
            "GIF": ("L",),
            "PPM": ("L", "RGB"),
            "WEBP": ("RGB",),
        }.items()
        for mode in modes
    },
    **{
        f"16-bit {format}": lambda x, f=format: picture_bytes(x.astype(np.uint16) * 257, f)
        for format in ("PNG", "TIFF", "PPM")
    },
    "big-endian TIFF": lambda x: picture_bytes((x.astype(np.uint16) * 257).astype(">u2"), "TIFF"),
    "0-1 TIFF": lambda x: picture_bytes(x / np.float32(255), "TIFF"),
    "black ink on nothing": lambda x: picture_bytes(ink(0, ~x)),
    "white ink on nothing": lambda x: picture_bytes(ink(255, x)),
}


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_every_depth_and_mode_shows_the_same_picture(tmp_path, digits, encoding):
    assert_array_equal(shown(tmp_path, ENCODINGS[encoding](digits[0][0])), as_floats(digits[0])[0])


def test_one_bit_and_a_transparent_palette_entry(tmp_path, digits):
    mask = digits[0][0] > 127
    assert_array_equal(shown(tmp_path, picture_bytes(mask))[..., 0], mask)
    palette = Image.fromarray(mask.astype(np.uint8)).convert("P")
    palette.putpalette([0, 0, 0, 0, 0, 0])
    assert_array_equal(shown(tmp_path, picture_bytes(palette, transparency=0))[..., 0], ~mask)


# How each EXIF orientation stores the upright picture.
STORED = {
    2: np.fliplr,
    3: lambda x: np.rot90(x, 2),
    4: np.flipud,
    5: np.transpose,
    6: np.rot90,
    7: lambda x: np.rot90(x, 2).T,
    8: lambda x: np.rot90(x, -1),
}


@pytest.mark.parametrize("format", ["PNG", "JPEG", "TIFF"])
def test_orientation_tags(tmp_path, digits, format):
    upright = digits[0][:1, :, 4:24]
    for orientation, store in STORED.items():
        exif = Image.Exif()
        exif[0x0112] = orientation
        options = {"quality": 100} if format == "JPEG" else {}
        data = picture_bytes(store(upright[0]), format, exif=exif, **options)
        found = open_dataset(write_one(tmp_path, "a.jpg", data)).train.images
        assert_allclose(read_all(found), as_floats(upright), atol=0.01)
        assert picture_size(io.BytesIO(data), exact=True) == (28, 20)


def test_any_size_is_brought_to_the_models(tmp_path, digits):
    large = (
        Image.fromarray(digits[0][0]).resize((1400, 700), Image.Resampling.BICUBIC).convert("RGB")
    )
    found = shown(tmp_path, picture_bytes(large, "JPEG"))
    assert np.abs(found - as_floats(digits[0])[0]).mean() < 0.025
    assert_allclose(
        shown(tmp_path, picture_bytes(Image.new("RGB", (1, 1), "red"))), 0.299, rtol=1e-6
    )
    assert_array_equal(
        shown(tmp_path, picture_bytes(digits[0][0]), (28, 28, 3)),
        as_floats(digits[0])[0].repeat(3, axis=2),
    )


@pytest.mark.parametrize("side", [12_000, 100_000])
def test_a_picture_above_the_limit_is_refused(tmp_path, side):
    data = bytearray(picture_bytes(Image.new("L", (1, 1))))
    data[16:24] = struct.pack(">II", side, side)
    data[29:33] = struct.pack(">I", zlib.crc32(data[12:29]))
    with pytest.raises(ValueError, match="a: above the limit of 134,217,728 pixels"):
        shown(tmp_path, bytes(data))


@pytest.mark.parametrize("files", [class_files, idx_files])
def test_dark_on_light_is_said_and_can_be_inverted(tmp_path, digits, files):
    x, y = digits
    like = as_images(x)[0].format
    write(tmp_path, files(~x, y))
    warning = "look dark on light, but the model learned light on dark; use --invert"
    assert warning in said(open_dataset(tmp_path, like=like))
    inverted = open_dataset(tmp_path, like=like, invert=True)
    assert_array_equal(read_all(inverted.train.images), as_floats(x))
    assert not inverted.notes
    assert open_dataset(tmp_path, invert=True).train.images.format == like


def test_one_photographed_digit_among_others_is_named(tmp_path, digits):
    x = digits[0]
    shade = np.linspace(170, 220, 28) + np.random.default_rng(0).normal(0, 4, (28, 28))
    paper = (shade * (1 - 0.7 * x[0] / 255)).astype(np.uint8)
    write(tmp_path, {"a.png": picture_bytes(x[0]), "paper.png": picture_bytes(paper)})
    like = as_images(x)[0].format
    assert "paper.png) looks dark on light" in said(open_files([tmp_path], like))
    assert "leave out --invert" in said(open_files([tmp_path / "a.png"], like, invert=True))


def test_a_model_of_standardised_values_says_that_files_differ(tmp_path, digits):
    like = as_images((digits[0] - 33.0) / 78)[0].format
    path = write_one(tmp_path, "a.png", picture_bytes(digits[0][0]))
    assert "not plain pixels" in said(open_files([path], like))
