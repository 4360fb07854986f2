"""The public reader, `size=`, and what Python's objects say about themselves."""

import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from sklearn.model_selection import train_test_split

from destin.data import as_images, open_dataset, read_dataset
from tests.destin.data.files import as_floats, class_files, numbered, read_all, write


@pytest.fixture
def data(tmp_path, digits):
    return read_dataset(write(tmp_path, class_files(*digits)), hold_out=False)


def test_the_reader_holds_out_what_the_command_does(tmp_path, digits):
    write(tmp_path, class_files(*digits) | {"3/bad.png": "x"})
    with pytest.warns(UserWarning) as caught:
        data = read_dataset(tmp_path)
    assert ["held out" in str(w.message) or "bad.png" in str(w.message) for w in caught] == [1, 1]
    test = open_dataset(tmp_path).with_test_split().test
    assert_array_equal(np.asarray(data.X_test), read_all(test.images), strict=True)
    assert (data.y_test.tolist(), data.names_test) == (test.labels.tolist(), test.names)


def test_notes_and_errors_speak_python(tmp_path):
    write(tmp_path, numbered("bus/0.png train/1.png"))
    with pytest.warns(UserWarning, match='use layout="split/class"\\.'):
        read_dataset(tmp_path, hold_out=False)
    with pytest.raises(ValueError, match='layout="name" needs'):
        read_dataset(tmp_path, layout="name")


@pytest.mark.parametrize(
    "key",
    [3, -1, np.s_[2:9:3], [5, 0, 5], np.arange(60) % 7 == 0, np.s_[..., 0], np.s_[:4, 3, ::2],
     np.s_[[1, 2], [3, 4]], np.s_[2, ..., 0], np.s_[[], ...], None],
    ids=lambda key: str(key)[:20],
)  # fmt: skip
def test_lazy_arrays_index_as_arrays_do(data, digits, key):
    assert_array_equal(np.asarray(data.X_train[key]), as_floats(digits[0])[key], strict=True)


def test_lazy_arrays_are_split_and_pickled_without_being_read(data, digits):
    some, _, rows, _ = train_test_split(data.X_train, np.arange(60), random_state=0)
    assert len(pickle.dumps(some)) < 3000
    assert_array_equal(pickle.loads(pickle.dumps(some)), as_floats(digits[0])[rows])


def test_lazy_arrays_are_brought_to_a_models_format(data, digits):
    like = as_images(digits[0][..., None].repeat(3, axis=3), size=14)[0].format
    expected = read_all(as_images(digits[0], size=14)[0]).repeat(3, axis=3)
    assert_array_equal(read_all(as_images(data.X_train, like=like)[0]), expected)


@pytest.mark.parametrize("size", [10, (12, 7)])
@pytest.mark.parametrize(
    "wrap",
    [
        np.asarray,
        Image.fromarray,
        lambda x: x / 255,
        lambda x: x[None].repeat(3, axis=0),
        lambda x: x if len(x) == 28 else np.dstack([x] * 3),
    ],
)
def test_size_resizes_as_pillow_does(digits, size, wrap):
    pictures = [digits[0][0], digits[0][1][2:22], digits[0][2].repeat(2, axis=0)]
    sides = (size, size) if isinstance(size, int) else size
    small = [Image.fromarray(x).resize(sides[::-1], Image.Resampling.BILINEAR) for x in pictures]
    images, _ = as_images([wrap(x) for x in pictures], size=size)
    expected = as_floats(np.array(small))
    assert_allclose(read_all(images)[..., :1], expected, atol=0.005)
    later, _ = as_images([wrap(pictures[1])], like=images.format, size=size)
    assert_allclose(read_all(later)[..., :1], expected[1:2], atol=0.005)


@pytest.mark.parametrize("size", [0, 2.5, True, (3,), (3, -1), "8"])
def test_a_wrong_size_is_refused(size):
    with pytest.raises(ValueError, match="size must be"):
        as_images(np.zeros((2, 4, 4)), size=size)


@pytest.mark.parametrize("wrap", [list, np.array, pd.Series])
def test_file_names_are_read_in_order_and_none_is_skipped(data, digits, wrap):
    names = data.names_train[::-9]
    assert_array_equal(read_all(as_images(wrap(names))[0]), as_floats(digits[0])[::-9])
    with pytest.raises(ValueError, match=r"gone\.png: No such file"):
        as_images(wrap([*names, "gone.png"]))


@pytest.mark.parametrize(
    "wrap", [lambda x: x, list, lambda x: x.reshape(4, -1), lambda x: [list(image) for image in x]]
)
def test_masked_values_are_never_read(digits, wrap):
    x = np.ma.array(digits[0][:4], copy=True, mask=False)
    assert_array_equal(read_all(as_images(wrap(x))[0]), as_floats(digits[0][:4]))
    x[2, 5, 5] = np.ma.masked
    with pytest.raises(ValueError, match=r"image 2 has masked values.*X\.filled"):
        as_images(wrap(x))


@pytest.mark.parametrize("dtype", ["Int64", "Float32", object])
def test_a_frames_missing_values_are_never_read(digits, dtype):
    frame = pd.DataFrame(digits[0][:4, ::7, ::7].reshape(4, -1)).astype(dtype)
    frame.iloc[2, 3] = pd.NA
    with pytest.raises(ValueError, match="image 2 contains NaN"):
        as_images(frame)


@pytest.mark.parametrize("name", ["pixel{2}", "{0}x{1}"])
def test_a_frames_columns_are_read_in_the_order_of_their_numbers(digits, name):
    names = [name.format(i // 28 + 1, i % 28 + 1, i) for i in range(784)]
    frame = pd.DataFrame(digits[0].reshape(60, -1), columns=names)
    with pytest.warns(UserWarning, match="not in the order of their numbers"):
        images, _ = as_images(frame[sorted(names)])
    assert_array_equal(read_all(images), as_floats(digits[0]))


def test_named_axes_are_put_in_order(photos):
    class Named(np.ndarray):
        dims = ("band", "x", "y", "sample")

    images, _ = as_images(photos[0].T.view(Named))
    assert_array_equal(read_all(images), as_floats(photos[0]))


def test_reading_files_loads_no_slow_package():
    code = (
        "import sys, destin.data.options; assert 'numpy' not in sys.modules;"
        "from destin.data import open_inputs, read_dataset;"
        "assert not {'scipy', 'sklearn', 'pandas', 'pooch', 'requests'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
