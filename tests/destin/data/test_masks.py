"""Which pixels a mask marks, however it was painted."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from PIL import Image
from scipy.ndimage import gaussian_filter

from destin.data.defects.masks import content_of, read_mask, values_of
from destin.data.files.entries import file_entry
from tests.destin.data.files import picture_bytes, write_one

CLASSES = np.zeros((64, 64), np.uint8)
CLASSES[20:30, 8:18], CLASSES[40:50, 44:54] = 1, 2


def painted(*colours, dtype=np.uint8):
    return np.array(colours, dtype)[CLASSES]


def indexed(*palette):
    image = Image.fromarray(CLASSES)
    image.putpalette(palette)
    return image


MASKS = {
    "numbers": picture_bytes(CLASSES),
    "one bit": picture_bytes(CLASSES > 0),
    "greys": picture_bytes(painted(0, 60, 255)),
    "a number beside white": picture_bytes(painted(0, 1, 255)),
    "colours": picture_bytes(painted((0, 0, 0), (0, 0, 90), (255, 255, 0))),
    "red on nothing": picture_bytes(painted((0, 0, 0, 0), (255, 0, 0, 255), (255, 0, 0, 99))),
    "black on clear white": picture_bytes(painted((255, 0), (0, 255), (0, 255))),
    "opaque": picture_bytes(painted((0, 0, 0, 255), (9, 0, 0, 255), (0, 99, 0, 255))),
    "black on white": picture_bytes(painted(255, 0, 0)),
    "colours on white": picture_bytes(painted((255, 255, 255), (255, 0, 0), (0, 0, 0))),
    "a colour map": picture_bytes(painted((68, 1, 84), (33, 145, 140), (253, 231, 37))),
    "a ground of 1": picture_bytes(CLASSES + 1),
    "a palette": picture_bytes(indexed(0, 0, 0, 128, 0, 0, 0, 9, 0)),
    "an unpainted palette": picture_bytes(indexed(*[0] * 9)),
    "a transparent colour": picture_bytes(indexed(9, 9, 9, 0, 0, 0, 255, 0, 0), transparency=0),
    "16 bits": picture_bytes(painted(0, 1, 65535, dtype=np.uint16)),
    "32 bits": picture_bytes(CLASSES.astype(np.int32), "TIFF"),
    "floats": picture_bytes(painted(0, 0.3, 1, dtype=np.float32), "TIFF"),
    "JPEG": picture_bytes(painted(0, 255, 255), "JPEG"),
    "JPEG on white": picture_bytes(painted(255, 0, 0), "JPEG"),
}


@pytest.mark.parametrize("name", MASKS)
def test_every_class_is_marked(tmp_path, name):
    path = write_one(tmp_path, "mask", MASKS[name])
    assert content_of(values_of(file_entry(path)))
    assert_array_equal(read_mask(path), CLASSES > 0)
    assert_array_equal(read_mask(path, (32, 32)), CLASSES[::2, ::2] > 0)


def test_soft_edges_keep_a_faint_class(tmp_path):
    greys = painted(0, 100, 255)
    for data in (picture_bytes(gaussian_filter(greys, 0.6)), picture_bytes(greys, "JPEG")):
        mask = read_mask(write_one(tmp_path, "mask", data))
        assert mask[CLASSES > 0].mean() > 0.95 and mask.sum() < 250


@pytest.mark.parametrize(("side", "value"), [(4, 255), (4, 1), (1, 1)])
def test_a_speck_is_kept_when_reduced(tmp_path, side, value):
    mask = np.zeros((512, 512), np.uint8)
    mask[102 : 102 + side, 198 : 198 + side] = value
    found = read_mask(write_one(tmp_path, "mask", picture_bytes(mask)), (32, 32))
    assert found[6, 12] and found.sum() <= 2


def test_a_large_defect_and_a_region_are_not_taken_for_the_ground(tmp_path):
    mask = np.indices((64, 64))[0] > 9
    assert_array_equal(read_mask(write_one(tmp_path, "a", picture_bytes(mask))), mask)
    region = write_one(tmp_path, "b", MASKS["black on white"])
    assert_array_equal(read_mask(region, region=True), CLASSES == 0)


@pytest.mark.parametrize(("level", "noise"), [(128, 8), (128, 0.3), (6, 2), (250, 3)])
@pytest.mark.parametrize("kind", ["PNG", "TIFF"])
def test_plain_photographs_are_no_masks(tmp_path, level, noise, kind):
    pixels = np.random.default_rng(0).normal(level, noise, (64, 64)).clip(0, 255).astype(np.uint8)
    path = write_one(tmp_path, "a", picture_bytes(pixels, kind))
    assert not content_of(values_of(file_entry(path)))
