import bz2
import lzma
import struct

import numpy as np
import pytest

from destin.data import open_dataset
from tests.destin.data.files import (
    assert_holds,
    gzip_bytes,
    idx_bytes,
    idx_files,
    said,
    write,
    write_one,
    zip_bytes,
)

IMAGES, LABELS = "train-images-idx3-ubyte", "train-labels-idx1-ubyte"


@pytest.fixture
def files(digits):
    images, labels = digits
    return idx_files(images[:40], labels[:40]) | idx_files(images[40:], labels[40:], "t10k")


def dotted(name):
    return name.replace("-idx", ".idx")


SPELLINGS = {
    "plain": lambda name, data: {name: data},
    "gzip": lambda name, data: {f"{name}.gz": gzip_bytes(data)},
    "gzip under a plain name": lambda name, data: {name: gzip_bytes(data)},
    "plain under a gzip name": lambda name, data: {f"{name}.gz": data},
    "gzip twice": lambda name, data: {f"{name}.gz": gzip_bytes(gzip_bytes(data))},
    "zip": lambda name, data: {f"{name}.zip": zip_bytes({name: data, "__MACOSX/._a": "x"})},
    "bzip2": lambda name, data: {f"{name}.bz2": bz2.compress(data, 1)},
    "xz": lambda name, data: {f"{name}.xz": lzma.compress(data, preset=0)},
    "unzipped on Windows": lambda name, data: {dotted(name): data},
    "Kaggle": lambda name, data: {dotted(name): data, f"{name}/{name}": data},
    "torchvision": lambda n, data: {f"MNIST/raw/{n}": data, f"MNIST/raw/{n}.gz": gzip_bytes(data)},
    "capitals": lambda name, data: {name.upper().replace("-", "_"): data},
    "downloaded twice": lambda name, data: {name: data, f"{name} (1)": data},
    "no telling ending": lambda name, data: {name.partition("-idx")[0]: data},
    "among litter": lambda name, data: {name: data, f"._{name}": "x", "README": "x", "a.csv": "x"},
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_spelling_gives_the_same_arrays(tmp_path, digits, files, spelling):
    spelled = {}
    for name, data in files.items():
        spelled |= SPELLINGS[spelling](name, data)
    for source in (
        write(tmp_path / "a", spelled),
        write_one(tmp_path, "a.zip", zip_bytes(spelled)),
    ):
        dataset = open_dataset(source)
        assert_holds(dataset.train, digits[0][:40], digits[1][:40])
        assert_holds(dataset.test, digits[0][40:], digits[1][40:])


@pytest.mark.parametrize("dtype", ["int16", "int32", "float32", "float64"])
def test_wider_types(tmp_path, digits, dtype):
    write(tmp_path, idx_files(digits[0].astype(dtype), digits[1]))
    assert_holds(open_dataset(tmp_path).train, *digits)


def test_one_file_brings_its_labels(tmp_path, digits, files):
    dataset = open_dataset(write(tmp_path, files) / "t10k-images-idx3-ubyte")
    assert_holds(dataset.train, digits[0][40:], digits[1][40:])
    assert dataset.test is None


def test_emnist_is_turned_upright_and_a_pattern_chooses_its_part(tmp_path, digits):
    images, labels = digits[0][:, :, :20], digits[1]
    write(tmp_path, idx_files(images.swapaxes(1, 2), labels, "emnist-digits-train"))
    write(tmp_path, idx_files(images[::-1], labels, "emnist-letters-train"))
    with pytest.raises(ValueError, match=r"more than one file .*emnist-letters.* pattern"):
        open_dataset(tmp_path)
    dataset = open_dataset(tmp_path / "emnist-digits-*")
    assert_holds(dataset.train, images, labels)
    assert "transposed" in said(dataset)
    assert_holds(
        open_dataset(tmp_path / "*digits*", like=dataset.train.images.format).train, images, labels
    )


@pytest.mark.parametrize(
    ("name", "damage", "cause"),
    [
        (IMAGES, lambda data: data[:-1], "truncated: its header promises 31,360 bytes"),
        (IMAGES, lambda data: gzip_bytes(data[:-1]), "truncated: its header promises"),
        (IMAGES, lambda data: gzip_bytes(data)[:-3], "truncated or damaged"),
        (IMAGES, lambda data: gzip_bytes(data)[:-8] + bytes(8), "CRC check failed"),
        (IMAGES, lambda data: data[:10], "truncated inside its header"),
        (IMAGES, lambda data: data + b"\0", "more than the 31,360 bytes"),
        (IMAGES, lambda data: b"", "is empty"),
        (IMAGES, lambda data: b"\n<!DOCTYPE html><title>403</title>", "web page"),
        (LABELS, lambda data: b'<?xml version="1.0"?><Error>', "error message"),
        (LABELS, lambda data: b"version https://git-lfs.github.com/spec/v1", "Git LFS"),
        (
            LABELS,
            lambda data: idx_bytes(np.zeros(39, np.uint8)),
            f"39 labels, but .*{IMAGES} has 40",
        ),
    ],
)
def test_an_error_names_the_file_and_the_cause(tmp_path, files, name, damage, cause):
    write(tmp_path, files | {name: damage(files[name])})
    with pytest.raises(ValueError, match=f"^[^ ]*{name}: .*{cause}"):
        open_dataset(tmp_path)


def test_a_missing_file_is_not_passed_over(tmp_path, files):
    with pytest.raises(ValueError, match=f"{LABELS}: holds labels, but their images are missing"):
        open_dataset(write(tmp_path / "a", {n: d for n, d in files.items() if n != IMAGES}))
    dataset = open_dataset(write(tmp_path / "b", {n: d for n, d in files.items() if n != LABELS}))
    assert "No labels were found for" in said(dataset)


@pytest.mark.parametrize("sides", [(2**32 - 1, 28, 28), (1, 2**16, 2**16), (10**8, 1000, 1000)])
def test_a_header_above_a_limit_is_refused(tmp_path, sides):
    path = write_one(tmp_path, IMAGES, gzip_bytes(struct.pack(">4I", 0x803, *sides)))
    with pytest.raises(ValueError, match=f"{IMAGES}: claims .* above the limit"):
        open_dataset(path)


@pytest.mark.parametrize("with_plain_labels", [False, True])
def test_qmnist_as_published(tmp_path, digits, with_plain_labels):
    x, y = digits
    columns = np.column_stack([y, np.arange(7 * 60).reshape(60, 7)]).astype(np.int32)
    files = {}
    for name, rows in (
        ("qmnist-train", np.s_[:40]),
        ("qmnist-test", np.s_[40:]),
        ("xnist", np.s_[:]),
    ):
        files[f"{name}-images-idx3-ubyte.gz"] = gzip_bytes(idx_bytes(x[rows]))
        files[f"{name}-labels-idx2-int.gz"] = gzip_bytes(idx_bytes(columns[rows]))
        if with_plain_labels:
            files[f"{name}-labels-idx1-ubyte"] = idx_bytes(y[rows].astype(np.uint8))
    dataset = open_dataset(write(tmp_path, files))
    assert_holds(dataset.train, x[:40], y[:40])
    assert_holds(dataset.test, x[40:], y[40:])
    assert "Not read, since their names give no split: xnist-images" in said(dataset)
    assert_holds(open_dataset(tmp_path / "xnist-images-idx3-ubyte.gz").train, x, y)
