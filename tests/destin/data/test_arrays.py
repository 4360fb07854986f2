import json
import pickle
import subprocess
import sys
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from scipy import sparse
from sklearn.datasets import load_digits
from sklearn.preprocessing import MinMaxScaler, StandardScaler

from destin.data import ImageFormat, as_images
from tests.destin.data.files import as_floats, read_all


def floats(X, **options):
    return read_all(as_images(X, **options)[0])


def format_of(X, **options):
    return as_images(X, **options)[0].format


def flat(images):
    return images.reshape(len(images), -1)


GREY_FORMS = {
    "bytes": lambda x: x,
    "channel last": lambda x: x[..., None],
    "channel first": lambda x: x[:, None],
    "flat": flat,
    "int64": lambda x: x.astype(np.int64),
    "0-255 float32": lambda x: x.astype(np.float32),
    "0-255 float16": lambda x: x.astype(np.float16),
    "0-1 float64": lambda x: x / 255,
    "0-1 float32": lambda x: x / np.float32(255),
    "16 bits": lambda x: x.astype(np.uint16) * 257,
    "big-endian 16 bits": lambda x: (x.astype(np.uint16) * 257).astype(">u2"),
    "Fortran order": np.asfortranarray,
    "strided": lambda x: x.repeat(2, axis=2)[:, :, ::2],
    "objects": lambda x: flat(x).astype(object),
    "data frame": lambda x: pd.DataFrame(flat(x)),
    "mixed data frame": lambda x: pd.DataFrame(flat(x)).astype({0: float, 1: "Int64"}),
    "series of arrays": lambda x: pd.Series(list(x)),
    "list of arrays": list,
    "nested lists": lambda x: x.tolist(),
    "PIL images": lambda x: [Image.fromarray(image) for image in x],
}


@pytest.mark.parametrize("form", GREY_FORMS)
def test_every_form_gives_the_same_floats(digits, form):
    images = digits[0][:8]
    X = GREY_FORMS[form](images)
    found = floats(X)
    assert found.flags.c_contiguous
    assert_array_equal(found, as_floats(images), strict=True)
    assert_array_equal(floats(X, like=format_of(X)), found)
    assert_array_equal(floats(X, like=format_of(images)), found)
    assert_array_equal(floats(images, like=format_of(X)), found)


@pytest.mark.parametrize("first", [False, True])
@pytest.mark.parametrize("flatten", [np.asarray, flat])
def test_colour_in_either_order(photos, first, flatten):
    X = photos[0].transpose(0, 3, 1, 2) if first else photos[0]
    assert_array_equal(floats(flatten(X)), as_floats(photos[0]))
    assert_array_equal(floats(flat(X), like=format_of(flatten(X))), as_floats(photos[0]))


@pytest.mark.parametrize("form", ["bytes", "0-255 float32", "0-1 float64", "int64"])
def test_training_on_one_scale_and_predicting_on_another(digits, form):
    like = format_of(GREY_FORMS[form](digits[0]))
    for X in (digits[0], digits[0] / 255, digits[0] * 1.0):
        assert_array_equal(floats(X, like=like), as_floats(digits[0]))


def training_sets(images):
    rows = flat(images).astype(float)
    return {
        "0-255 floats": rows,
        "0-16 digits": load_digits().data,
        "standardised by pixel": StandardScaler().fit_transform(rows),
        "Normalize": (rows / 255 - 0.1307) / 0.3081,
        "-1 to 1": rows / 127.5 - 1,
        "smoothed 0-255": rows * 0.99,
        "huge": rows * 1e200,
    }


@pytest.mark.parametrize("kind", list(training_sets(np.eye(4))))
def test_a_dark_image_is_read_alone_as_it_was_in_training(digits, kind):
    X = training_sets(digits[0])[kind].copy()
    X[0] = X[1] > X[1].mean()
    X[2] = 0
    images, _ = as_images(X)
    assert_allclose(
        read_all(images).ravel() * np.float64(images.format.scale), X.ravel(), 1e-6, 1e-6 * X.max()
    )
    for index in range(4):
        assert_array_equal(floats(X[[index]], like=images.format), images.read([index]))


def test_values_beyond_the_range_of_a_scaler_keep_their_scale(digits):
    rows = flat(digits[0])
    scaler = MinMaxScaler().fit(rows[:30])
    unseen = scaler.transform(rows[30:])
    assert unseen.max() > 100
    found = floats(unseen, like=format_of(scaler.transform(rows[:30])))
    assert_allclose(flat(found), unseen, rtol=1e-6)


@pytest.mark.parametrize("dtype", [np.uint8, float])
def test_a_stream_that_starts_with_a_blank_image(digits, dtype):
    like = format_of(np.zeros((1, 28, 28), dtype))
    assert_array_equal(floats(digits[0].astype(dtype), like=like), as_floats(digits[0]))


def test_reading_in_any_order_and_from_threads(digits):
    images, _ = as_images(digits[0])
    expected = as_floats(digits[0])
    orders = np.random.default_rng(0).integers(-60, 60, (16, 40))
    with ThreadPoolExecutor(4) as pool:
        assert_array_equal(list(pool.map(images.read, orders)), expected[orders])
    assert_array_equal(images.take([9, 5, 7]).take([2, 0]).read([1, 0]), expected[[9, 7]])
    assert images.read([]).shape == (0, 28, 28, 1)
    for wrong in ([60], [-61], [0.5], [True], 3):
        with pytest.raises(IndexError):
            images.read(wrong)


@pytest.mark.parametrize("form", [np.asarray, list, lambda x: pd.DataFrame(flat(x))])
def test_a_subset_pickles_only_its_own_rows(digits, form):
    pickled = pickle.dumps(as_images(form(digits[0]))[0].take([4, 2]))
    assert len(pickled) < 4 * 784
    assert_array_equal(read_all(pickle.loads(pickled)), as_floats(digits[0][[4, 2]]))


def test_the_callers_array_is_neither_copied_nor_shared():
    X = np.full((12_000, 28, 28), 0.5)
    tracemalloc.start()
    as_images(X)[0].read([0, 1])[:] = 0
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < X.nbytes / 2  # less than even a float32 copy
    assert X.min() == 0.5


def test_memory_maps_pickle_as_their_file(digits, tmp_path):
    np.save(tmp_path / "x.npy", digits[0])
    mapped = np.load(tmp_path / "x.npy", mmap_mode="r")
    pickled = pickle.dumps(as_images(mapped[10:][5:])[0])
    assert len(pickled) < 2000
    assert_array_equal(read_all(pickle.loads(pickled)), as_floats(digits[0][15:]))
    assert_array_equal(floats(mapped[::2]), as_floats(digits[0][::2]))
    private = np.load(tmp_path / "x.npy", mmap_mode="c")
    private[1] = 255
    assert floats(private)[1].min() == 1


def test_pil_images_are_brought_to_one_size_and_colour(digits, photos):
    mixed = [Image.fromarray(digits[0][0]).resize((200, 200)), Image.fromarray(photos[0][0])]
    assert floats(mixed).shape == (2, 32, 32, 3)
    assert floats(mixed, like=format_of(digits[0])).shape == (2, 28, 28, 1)


def test_clips_of_any_length(digits, photos):
    clips = digits[0].reshape(10, 6, 28, 28)
    like = format_of(clips, clips=True)
    assert like.shape == (6, 28, 28, 1)
    assert_array_equal(
        floats(clips[:, :2], like=like), as_floats(digits[0]).reshape(10, 6, 28, 28, 1)[:, :2]
    )
    colour = photos[0].reshape(4, 5, 32, 32, 3)
    assert_array_equal(floats(np.moveaxis(colour, 4, 2), clips=True), as_floats(colour))


STILL, CLIP = ImageFormat((28, 28, 1)), ImageFormat((6, 28, 28, 1))


@pytest.mark.parametrize(
    ("shape", "options", "message"),
    [
        (
            (2, 32, 32),
            {"like": STILL},
            r"\(n, 28, 28\) or \(n, 28, 28, 1\), got shape \(2, 32, 32\)",
        ),
        ((2, 28, 28, 3), {"like": STILL}, r"\(n, 28, 28, 1\)"),
        ((2, 6, 28, 28), {"like": STILL}, r"still images of shape \(n, 28, 28\)"),
        ((28, 28), {"like": STILL}, r"X\[None\]"),
        ((2, 28, 28), {"like": CLIP}, r"clips of shape \(n, frames, 28, 28\)"),
        ((2, 28, 28, 1), {"like": CLIP}, "clips of shape"),
        ((2, 28, 28), {"clips": True}, r"\(n, frames, height, width\)"),
        ((2, 28, 28, 3), {"clips": True}, "clips of shape"),
        ((2, 6, 28, 28), {}, "still images of shape"),
        ((2, 10), {}, "flat rows of square images"),
        ((784,), {}, "Reshape your data"),
        ((), {}, "Reshape your data"),
        ((0, 28, 28), {}, r"0 sample\(s\)"),
        ((3, 0), {}, r"0 feature\(s\) \(shape=\(3, 0\)\) while a minimum of 1 is required"),
    ],
)
def test_a_wrong_shape_states_the_right_one(shape, options, message):
    with pytest.raises(ValueError, match=message):
        as_images(np.zeros(shape), **options)


def test_lazy_images_pass_through_if_they_fit(digits):
    images, _ = as_images(digits[0])
    assert as_images(images, like=STILL)[0] is images
    for options in ({"like": CLIP}, {"clips": True}, {"like": ImageFormat((8, 8, 1))}):
        with pytest.raises(ValueError, match="expected"):
            as_images(images, **options)


@pytest.mark.parametrize("like", [None, STILL])
@pytest.mark.parametrize(("value", "word"), [(np.nan, "NaN"), (-np.inf, "infinity")])
def test_a_bad_value_names_its_image(like, value, word):
    X = np.zeros((3000, 28, 28))
    X[2999, 3, 4] = value
    with pytest.raises(ValueError, match=f"image 2999 contains {word}"):
        as_images(X, like=like)


@pytest.mark.parametrize(
    ("X", "error", "message"),
    [
        (sparse.csr_array(np.eye(4)), TypeError, "Sparse data"),
        (np.eye(4) * 1j, ValueError, "Complex data not supported"),
        (["a.png", "b.png"], ValueError, "expected images of numbers"),
        ("folder", TypeError, "expected an array"),
        ([], ValueError, "0 sample"),
        ([np.eye(4), np.eye(5)], ValueError, r"image 1 has shape \(5, 5\)"),
        ([Image.new("L", (4, 4)), np.eye(4)], ValueError, "image 1 is not a PIL image"),
    ],
)
def test_other_input_is_refused(X, error, message):
    with pytest.raises(error, match=message):
        as_images(X)


def test_the_format_knows_polarity_and_survives_json(digits, photos):
    sets = {"light on dark": digits[0], "dark on light": ~digits[0], "neither": photos[0]}
    for polarity, X in sets.items():
        found = format_of(X)
        assert found.polarity == polarity
        assert ImageFormat.from_state(json.loads(json.dumps(found.to_state()))) == found


@pytest.mark.parametrize("field", [*STILL.to_state(), "extra"])
@pytest.mark.parametrize("value", [None, "x", -1, float("nan"), [], [1, 2, 0], [10**6] * 3, {}])
def test_a_damaged_format_is_refused(field, value):
    with pytest.raises(ValueError, match="image format"):
        ImageFormat.from_state(STILL.to_state() | {field: value})


def test_arrays_load_no_optional_or_slow_package():
    code = (
        "import sys, numpy, destin.data; destin.data.as_images(numpy.eye(4));"
        "assert not {'torch', 'torchvision', 'pooch'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
