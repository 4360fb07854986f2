import pickle
import shutil

import numpy as np
import pytest

from destin.data import open_dataset
from tests.destin.data.files import assert_holds, cifar_bytes, write

NAMES = np.array([f"class_{letter}" for letter in "abcdefghij"])


@pytest.fixture
def files(photos):
    x, y = photos
    return {
        "data_batch_1.bin": cifar_bytes(x[:8], y[:8]),
        "data_batch_2.bin": cifar_bytes(x[8:16], y[8:16]),
        "test_batch.bin": cifar_bytes(x[16:], y[16:]),
        "batches.meta.txt": "\n".join(NAMES) + "\n\n",
        "readme.html": "<html>",
    }


@pytest.mark.parametrize("form", ["folder", "tar.gz", "folder with the tar.gz"])
def test_cifar_10(tmp_path, photos, files, form):
    x, y = photos
    source = write(tmp_path / "a/cifar-10-batches-bin", files).parent
    if form != "folder":
        archive = shutil.make_archive(str(tmp_path / "b/cifar-10-binary"), "gztar", source)
        source = archive if form == "tar.gz" else tmp_path / "b"
    dataset = open_dataset(source)
    assert_holds(dataset.train, x[:16], NAMES[y[:16]])
    assert_holds(dataset.test, x[16:], NAMES[y[16:]])


def test_one_batch_finds_the_class_names(tmp_path, photos, files):
    dataset = open_dataset(write(tmp_path, files) / "test_batch.bin")
    assert_holds(dataset.train, photos[0][16:], NAMES[photos[1][16:]])


def test_cifar_100_uses_the_fine_labels(tmp_path, photos):
    x, coarse = photos
    fine = np.arange(80, 100)
    write(tmp_path, {"train.bin": cifar_bytes(x, coarse, fine)})
    assert_holds(open_dataset(tmp_path).train, x, fine)


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda data: data[:-1], "is truncated"),
        (lambda data: data[:3073] + b"\x4d" + data[3074:], "is damaged: it has the label 77"),
        (lambda data: b"<html>", "holds a web page"),
        (lambda data: b"", "is empty"),
        (lambda data: pickle.dumps({}, 2), "is a pickle.*the binary version"),
    ],
)
def test_a_bad_batch_is_named(tmp_path, files, damage, cause):
    files["data_batch_2.bin"] = damage(files["data_batch_2.bin"])
    with pytest.raises(ValueError, match=f"data_batch_2.bin: {cause}"):
        open_dataset(write(tmp_path, files))
