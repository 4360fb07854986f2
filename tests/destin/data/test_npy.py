import io
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from destin.data import ImageFormat, as_images, open_dataset
from tests.destin.data.files import (
    as_floats,
    assert_holds,
    npy_bytes,
    read_all,
    said,
    write,
    write_one,
)


def npz(folder, *unnamed, **arrays):
    np.savez(folder / "data.npz", *unnamed, **arrays)
    return folder / "data.npz"


@pytest.mark.parametrize(
    "keys",
    [
        "x_train y_train x_test y_test",
        "train_images train_labels test_images test_labels",
        "Xtrain ytrain Xtest ytest",
        "trainX trainY valX valY",
        "train_data train_targets test_data test_targets",
    ],
)
@pytest.mark.parametrize("loose", [False, True])
def test_usual_keys(tmp_path, digits, keys, loose):
    x, y = digits
    arrays = dict(zip(keys.split(), (x[:40], y[:40], x[40:], y[40:]), strict=True))
    if loose:
        write(tmp_path, {f"{key}.npy": npy_bytes(array) for key, array in arrays.items()})
    dataset = open_dataset(tmp_path if loose else npz(tmp_path, **arrays))
    assert_holds(dataset.train, x[:40], y[:40])
    assert_holds(dataset.test, x[40:], y[40:])


def test_medmnist_has_three_splits_and_columns_of_labels(tmp_path, photos):
    x, y = photos
    arrays = {}
    for split, rows in {"train": slice(10), "val": slice(10, 15), "test": slice(15, 20)}.items():
        arrays |= {f"{split}_images": x[rows], f"{split}_labels": y[rows, None].astype(np.uint8)}
    dataset = open_dataset(npz(tmp_path, **arrays))
    assert_holds(dataset.test, x[15:], y[15:])
    assert "The validation split is not used" in said(dataset)


def test_arrays_without_usual_names(tmp_path, digits):
    x, y = digits
    assert_holds(open_dataset(npz(tmp_path, x, y)).train, x, y)
    bunch = {"data": x.reshape(60, -1), "images": x, "target": y, "target_names": np.arange(10)}
    dataset = open_dataset(npz(tmp_path, **bunch))
    assert_holds(dataset.train, x, y)
    assert "Arrays not used: data, target_names" in said(dataset)
    (tmp_path / "k").mkdir()
    np.savez(tmp_path / "k/kmnist-train-imgs.npz", x)
    np.savez(tmp_path / "k/kmnist-train-labels.npz", y)
    assert_holds(open_dataset(tmp_path / "k").train, x, y)


@pytest.mark.parametrize(
    "form",
    [
        lambda x: x / 255,
        lambda x: x.astype(">f4"),
        lambda x: x.astype(np.uint16),
        lambda x: x.reshape(20, -1),
        lambda x: x.transpose(0, 3, 1, 2),
        lambda x: x.transpose(0, 3, 1, 2).reshape(20, -1),
        np.asfortranarray,
        lambda x: np.asfortranarray(x.reshape(20, -1) / 255),
    ],
)
def test_scales_and_layouts(tmp_path, photos, form):
    x, y = photos
    np.savez_compressed(tmp_path / "a.npz", x=form(x), y=y)
    assert_holds(open_dataset(tmp_path / "a.npz").train, x, y)
    path = write_one(tmp_path, "a.npy", npy_bytes(form(x)))
    assert_holds(open_dataset(path).train, x, None)
    assert_holds(open_dataset(path, like=as_images(x)[0].format).train, x, None)


def test_a_dark_image_in_a_file_of_floats_stays_dark(tmp_path, digits):
    x = digits[0].copy()
    x[0] //= 200
    like = as_images(digits[0] / 255)[0].format
    assert_holds(open_dataset(npz(tmp_path, x=x * 1.0), like=like).train, x, None)


@pytest.mark.parametrize(
    "form",
    [lambda y: y * 1.0, lambda y: np.eye(10)[y], lambda y: y.astype(str), lambda y: y.astype("S")],
)
def test_forms_of_labels(tmp_path, digits, form):
    labels = open_dataset(npz(tmp_path, x=digits[0], y=form(digits[1]))).train.labels
    assert_array_equal(labels, digits[1], strict=True)


def test_clips(tmp_path, digits):
    clips = digits[0].reshape(10, 6, 28, 28)
    path = npz(tmp_path, x=clips, y=np.arange(10))
    dataset = open_dataset(path, clips=True)
    assert_array_equal(read_all(dataset.train.images), as_floats(clips)[..., None])
    assert "10 clips, 6 frames of 28×28" in said(dataset)
    assert open_dataset(path, like=ImageFormat((3, 14, 14, 1))).train.images.shape == (6, 14, 14, 1)
    with pytest.raises(ValueError, match=r"expected still images of shape .*\(10, 6, 28, 28\)"):
        open_dataset(path)
    with pytest.raises(ValueError, match=r"expected clips of shape \(n, frames, height, width\)"):
        open_dataset(npz(tmp_path, x=digits[0]), clips=True)


def test_arrays_are_brought_to_a_models_size_and_channels(tmp_path, digits):
    large = digits[0].repeat(2, axis=1).repeat(2, axis=2)[..., None].repeat(3, axis=3)
    dataset = open_dataset(npz(tmp_path, x=large), like=ImageFormat((28, 28, 1)))
    assert np.abs(read_all(dataset.train.images) - as_floats(digits[0])).mean() < 0.025
    assert "Converted from 56×56, colour to 28×28, grey" in said(dataset)
    colour = open_dataset(npz(tmp_path, x=digits[0]), like=ImageFormat((28, 28, 3)))
    assert_allclose(read_all(colour.train.images), as_floats(digits[0]).repeat(3, axis=3))
    assert open_dataset(npz(tmp_path, x=digits[0]), size=14).train.images.shape == (14, 14, 1)


X = np.zeros((3, 4, 4))


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"x": X, "y": np.arange(2)}, r"y.npy: has 2 labels, but .*x.npy has 3 images"),
        ({"x": X, "y": np.array([0, 0.5, 1])}, "y.npy: the label of image 1 is 0.5"),
        ({"x": X, "y": np.ones((3, 14))}, "y.npy: has 14 labels for each image"),
        ({"x": X + np.array([0, 0, np.nan])[:, None, None]}, "x.npy: image 2 contains NaN"),
        ({"x": X * 1j}, "x.npy: holds values of type complex128"),
        ({"x": X.astype(str)}, "x.npy: holds text"),
        ({"x": X[:0]}, "x.npy: holds no images"),
        ({"a": X, "b": X + 1}, r"more than one file could hold the train images \(a.npy, b.npy\)"),
        ({"a": np.arange(3)}, r"has no array of images \(found a\)"),
    ],
)
def test_mistakes_are_named(tmp_path, arrays, message):
    with pytest.raises(ValueError, match=message):
        open_dataset(npz(tmp_path, **arrays))


class Marker:
    """Creates a file if it is ever unpickled."""

    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


@pytest.mark.parametrize("name", ["a.npy", "a.npz", "mnist.pkl", "data_batch_1", "pickle.npy"])
def test_no_pickle_is_run(tmp_path, name):
    marker = Marker(tmp_path / "ran")
    path = write_one(tmp_path, name, pickle.dumps(marker))
    if name == "a.npy":
        np.save(path, np.array([marker]))
    if name == "a.npz":
        np.savez(path, x=X, y=np.array([marker] * 3))
    with pytest.raises(ValueError, match=f"{name}.*pickle.* never loaded"):
        open_dataset(path)
    assert not marker.path.exists()


def test_a_header_above_a_limit_is_refused(tmp_path):
    header = io.BytesIO()
    claim = {"descr": "<f8", "fortran_order": False, "shape": (10**12, 28, 28)}
    np.lib.format.write_array_header_1_0(header, claim)
    with pytest.raises(ValueError, match="claims 1,000,000,000,000 images, above the limit"):
        open_dataset(write_one(tmp_path, "a.npy", header.getvalue()))
