"""Whatever can be trained on can be labelled."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from destin.data import ImageFormat, open_inputs
from tests.destin.data.files import (
    FORMATS,
    as_floats,
    cifar_bytes,
    csv_rows,
    csv_text,
    gzip_bytes,
    idx_bytes,
    idx_files,
    numbered,
    read_all,
    write,
)

LIKE = ImageFormat((28, 28, 1))


def images_of(inputs):
    return np.concatenate([read_all(group.images) for group in inputs.groups])


def names_of(inputs):
    return [name for group in inputs.groups for name in group.names]


@pytest.mark.parametrize("format", FORMATS)
def test_a_folder_of_any_format_and_its_files_one_by_one(tmp_path, digits, format):
    x, y = digits[0][:9], np.arange(9)
    files = FORMATS[format](x, y)
    write(tmp_path, files)
    for paths in ([tmp_path], [tmp_path / name for name in files], [str(tmp_path / "*")]):
        inputs = open_inputs(paths, LIKE)
        assert_array_equal(images_of(inputs), as_floats(x))
        assert len(set(names_of(inputs))) == 9
        assert not inputs.skipped


def test_names_and_order(tmp_path, monkeypatch, digits, photos):
    x = digits[0][:2]
    monkeypatch.chdir(write(tmp_path, numbered("z.png a.png")))
    np.savez("one.npz", x=x, y=[0, 1])
    np.savez("all.npz", x_test=x[:1], x_val=x[:1], x_train=x[:1], y_train=[0.5])
    np.save("a.npy", x)
    files = {"t10k-images-idx3-ubyte.gz": gzip_bytes(idx_bytes(x))}
    files |= {"test_batch.bin": cifar_bytes(photos[0][:2], [0, 1])}
    files |= {"a.csv": csv_text(csv_rows(x, ["", "cat"]))}
    write(tmp_path, files)
    given = ["z.png", "one.npz", "all.npz", "a.npy", *files, "a.png", "z.png"]
    pairs = [f"{name}#{i}" for name in ("a.npy", *files) for i in (0, 1)]
    splits = ["all.npz#train/0", "all.npz#test/0", "all.npz#validation/0"]
    expected = ["z.png", "one.npz#0", "one.npz#1", *splits, *pairs, "a.png"]
    assert names_of(open_inputs(given, LIKE)) == expected


def test_every_split_is_read_once_and_a_damaged_file_costs_only_itself(tmp_path, digits):
    x, y = digits
    files = idx_files(x[:2], y[:2]) | idx_files(x[2:5], y[:1], "t10k")
    files["train-images-idx3-ubyte.gz"] = gzip_bytes(files["train-images-idx3-ubyte"])
    files["val-images-idx3-ubyte"] = idx_bytes(x)[:-1]
    inputs = open_inputs([write(tmp_path, files), tmp_path / "gone"], LIKE)
    assert_array_equal(images_of(inputs), as_floats(x[[2, 3, 4, 0, 1]]))
    assert [name[-5:] for name, _ in inputs.skipped] == ["ubyte", "/gone"]


def test_a_table_gives_its_own_pictures_in_its_order(tmp_path):
    files = numbered("train/1.png test/1.png test/2.png") | {"test.csv": "id\n2\n1\n"}
    inputs = open_inputs([write(tmp_path, files) / "test.csv"], LIKE)
    assert names_of(inputs) == [str(tmp_path / "test/2.png"), str(tmp_path / "test/1.png")]


@pytest.mark.parametrize(
    ("name", "message"),
    [("train-labels-idx1-ubyte", "holds labels, and no images"), ("a.png", "a.png: not an image")],
)
def test_nothing_to_label_is_an_error(tmp_path, digits, name, message):
    write(tmp_path, idx_files(*digits) | {"a.png": "x"})
    with pytest.raises(ValueError, match=message):
        open_inputs([tmp_path / name], LIKE)
