"""Images that were resized can be read again at their own size."""

import gzip
import io
import pickle
import tarfile

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image, ImageFile

from destin.data import ImageFormat, as_images, open_dataset, open_inputs, read_dataset
from destin.data.derived import Joined
from destin.data.inputs import open_bytes
from destin.data.pictures import TooManyPixels
from tests.destin.data.files import picture_bytes, write, zip_bytes

SHAPES = [(40, 30), (150, 140), (20, 50)]
PHOTOS = [np.random.default_rng(0).integers(256, size=(*s, 3), dtype=np.uint8) for s in SHAPES]
FILES = {f"{index}.png": picture_bytes(photo) for index, photo in enumerate(PHOTOS)}
LIKE = ImageFormat((16, 16, 3))


def assert_originals(images, photos=PHOTOS):
    assert len(images) == len(photos)
    for index, photo in enumerate(photos):
        assert images.own_shape(index) == photo.shape[:2]
        assert_allclose(images.original(index), photo / 255, atol=1e-6)
        assert images.original(index, (7, 9)).shape == (7, 9, 3)


@pytest.mark.parametrize("name", ["folder", "photos.zip", "photos.tar.gz"])
def test_files_keep_their_originals_in_subsets_and_pickles(tmp_path, name):
    write(tmp_path / "folder", FILES)
    write(tmp_path, {"photos.zip": zip_bytes(FILES)})
    with tarfile.open(tmp_path / "photos.tar.gz", "w:gz") as archive:
        archive.add(tmp_path / "folder", "folder")
    images = open_dataset(tmp_path / name).train.images
    assert_originals(images)
    assert_originals(pickle.loads(pickle.dumps(images.take([2, 0]))), PHOTOS[::-2])
    assert_originals(Joined(images.take([0]), images.take([1, 2])))
    assert_originals(open_inputs([tmp_path / name], LIKE).groups[0].images)


@pytest.mark.parametrize("like", [None, LIKE])
def test_python_input_keeps_its_originals(tmp_path, like):
    write(tmp_path, FILES)
    for X in (
        PHOTOS,
        [np.moveaxis(photo, 2, 0) / 255 for photo in PHOTOS],
        [Image.fromarray(photo) for photo in PHOTOS],
        [tmp_path / name for name in FILES],
    ):
        assert_originals(as_images(X, like=like, size=16)[0])
    assert_originals(as_images(PHOTOS[0][None], like=like, size=16)[0], PHOTOS[:1])


@pytest.mark.filterwarnings("ignore:Resized")
def test_a_size_that_was_asked_for_is_the_images_own(tmp_path):
    write(tmp_path, FILES)
    X = read_dataset(tmp_path, size=16).X_train
    assert_array_equal(X.images.original(1), X[1])


@pytest.mark.parametrize("kind", ["PNG", "JPEG", "TIFF", "BMP", "WEBP"])
def test_bytes_give_the_pixels_of_their_file_within_a_limit(tmp_path, monkeypatch, kind):
    data = picture_bytes(PHOTOS[1], kind)
    write(tmp_path, {"a.png": data})
    expected = open_inputs([tmp_path / "a.png"], LIKE).groups[0].images
    images = open_bytes(data, LIKE, 150 * 140).train.images
    assert_array_equal(images, expected)
    assert images.own_shape(0) == (150, 140)
    monkeypatch.setattr(ImageFile.ImageFile, "load_prepare", lambda _: pytest.fail("decoded"))
    with pytest.raises(TooManyPixels, match="20,999 pixels"):
        open_bytes(data, LIKE, 150 * 140 - 1)


def test_bytes_that_are_no_picture_are_refused():
    icon = io.BytesIO()
    Image.fromarray(PHOTOS[0]).save(icon, "ICO")
    for data in (b"", b"text", gzip.compress(FILES["0.png"]), FILES["0.png"][:99], icon.getvalue()):
        with pytest.raises(ValueError, match=r"not an image|truncated"):
            open_bytes(data, LIKE, 10_000)
