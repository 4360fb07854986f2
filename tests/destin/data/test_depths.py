"""Pictures whose tags say what their numbers mean."""

import io
import sys
from itertools import product

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose
from PIL import Image

from destin.data import as_images
from destin.data.pictures import decode
from tests.destin.data.files import picture_bytes, png_bytes, read_all, tiff_bytes

GREY = np.linspace(0, 1, 48).reshape(6, 8)
COLOUR = np.dstack([GREY, GREY[::-1], GREY[:, ::-1]])
TYPES = ["u1", "i1", "u2", "i2", "u4", "i4", "f2", "f4", "f8"]


def stored(brightness, dtype):
    if dtype[0] == "f":
        return brightness.astype(dtype)
    limits = np.iinfo(dtype)
    return np.rint(limits.min + brightness * (limits.max - limits.min)).astype(dtype)


def assert_shows(data, expected, tolerance=0.005):
    pixels, was_resized = decode(io.BytesIO(data), expected.shape[:2])
    found = pixels / 255 if pixels.dtype == np.uint8 else pixels
    assert not was_resized
    assert_allclose(*np.broadcast_arrays(found, np.atleast_3d(expected)), atol=tolerance)


@pytest.mark.parametrize("dtype", TYPES)
def test_tiffs_of_every_type(dtype):
    for order, deflate in product("<>", (False, True)):
        for photometric, values, shown in (
            (0, 1 - GREY, GREY),
            (1, GREY, GREY),
            (2, COLOUR, COLOUR),
        ):
            assert_shows(
                tiff_bytes(stored(values, dtype), photometric, order, None, deflate), shown
            )


@pytest.mark.parametrize("bits", [1, 2, 4, 10, 12, 14])
def test_tiffs_of_odd_depths(bits):
    white = 2**bits - 1
    levels = np.rint(GREY * white).astype(np.uint16)
    assert_shows(tiff_bytes(levels, bits=bits), levels / white)
    assert_shows(tiff_bytes(white - levels, 0, ">", bits), levels / white)


@pytest.mark.parametrize("dtype", ["u1", "u2", "f4"])
def test_tiffs_with_opacity(dtype):
    alpha = GREY[::-1]
    for kind, photometric, grey in ((2, 1, GREY), (2, 0, 1 - GREY), (1, 1, GREY * alpha)):
        data = tiff_bytes(stored(np.dstack([grey, alpha]), dtype), photometric, tags={338: [kind]})
        assert_shows(data, GREY * alpha + 1 - alpha, 0.01)


@pytest.mark.parametrize(("dtype", "predictor"), [("u2", 2), ("f4", 2), ("f4", 3)])
def test_tiffs_that_libtiff_compresses(dtype, predictor, monkeypatch):
    monkeypatch.setitem(sys.modules, "imagecodecs", None)
    options = {"compression": "tiff_lzw", "tiffinfo": {317: predictor, 278: 4}}
    assert_shows(picture_bytes(stored(GREY, dtype), "TIFF", **options), GREY)


@pytest.mark.parametrize("compression", [None, "zlib"])
@pytest.mark.parametrize("tile", [None, (16, 32)])
@pytest.mark.parametrize("planes", ["contig", "separate"])
def test_tiffs_in_strips_tiles_and_planes(compression, tile, planes):
    colours = np.random.default_rng(0).random((37, 41, 3))
    values = stored(colours if planes == "contig" else np.moveaxis(colours, 2, 0), "i2")
    options = {"compression": compression, "predictor": bool(compression), "rowsperstrip": 8}
    data = io.BytesIO()
    tifffile.imwrite(data, values, photometric="rgb", planarconfig=planes, tile=tile, **options)
    assert_shows(data.getvalue(), colours)


@pytest.mark.parametrize("orientation", range(1, 9))
def test_a_deep_tiff_is_turned_as_a_plain_one(orientation):
    plain, deep = (tiff_bytes(stored(GREY, t), tags={274: [orientation]}) for t in ("u1", "i2"))
    size = (8, 6) if orientation > 4 else (6, 8)
    assert_shows(deep, decode(io.BytesIO(plain), size)[0] / 255)


@pytest.mark.parametrize("is_loaded", [False, True])
@pytest.mark.parametrize(("dtype", "photometric"), [("u2", 0), ("i1", 1), ("i2", 1), ("f4", 0)])
def test_pil_images_keep_their_tags(dtype, photometric, is_loaded):
    data = tiff_bytes(stored(GREY if photometric else 1 - GREY, dtype), photometric)
    image = Image.open(io.BytesIO(data))
    if is_loaded:
        image.load()
    for _ in range(2):
        assert_allclose(read_all(as_images([image])[0])[0, ..., 0], GREY, atol=0.005)


@pytest.mark.parametrize(
    ("picture", "bits"), [(GREY, 2), (GREY, 4), (GREY, 8), (GREY, 16), (COLOUR, 8), (COLOUR, 16)]
)
def test_a_pngs_transparent_colour_and_no_other_is_white(picture, bits):
    levels = np.rint(picture * (2**bits - 1)).astype(np.uint16)
    key = levels[1, 1].copy()
    levels[2, 2] = key + 1
    is_clear = np.atleast_3d(levels == key).all(axis=2, keepdims=True)
    expected = np.where(is_clear, 1, np.atleast_3d(levels) / (2**bits - 1))
    assert_shows(png_bytes(levels, bits, key), expected)


def test_deep_white_ink_on_nothing_is_laid_on_black():
    ink = GREY > 0.5
    assert_shows(png_bytes(np.where(ink, 65535, 7).astype(np.uint16), 16, 7), ink * 1.0)
