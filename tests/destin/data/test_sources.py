import errno
import io
import os
import pickle
import sys
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from destin.data import open_dataset, stratified_indices
from destin.data.pixels import stores
from tests.destin.data import files
from tests.destin.data.files import (
    FORMATS,
    as_floats,
    assert_holds,
    read_all,
    said,
    write,
    write_one,
)


@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize("memory", [0, stores.MEMORY_BYTES])
def test_every_format_reads_and_travels_alike(tmp_path, monkeypatch, cache, digits, format, memory):
    monkeypatch.setattr(stores, "MEMORY_BYTES", memory)
    monkeypatch.chdir(write(tmp_path, FORMATS[format](*digits)))
    split = open_dataset(".").train
    assert_holds(split, *digits)
    assert split.labels.dtype == np.int64
    expected = as_floats(digits[0])
    orders = np.random.default_rng(0).integers(0, 60, (8, 50))
    with ThreadPoolExecutor(4) as pool:
        assert_array_equal(list(pool.map(split.images.read, orders)), expected[orders])
    pickled = pickle.dumps(split.images.take(orders[0]))
    assert len(pickled) < 3000
    del split
    monkeypatch.chdir(cache)
    assert_array_equal(
        read_all(pickle.loads(pickle.dumps(pickle.loads(pickled)))), expected[orders[0]]
    )
    assert not list(cache.iterdir())


def test_a_source_that_changes_under_a_reader_is_named(tmp_path, digits):
    pickled = pickle.dumps(open_dataset(write(tmp_path, FORMATS["gzip"](*digits))).train.images)
    write(tmp_path, FORMATS["gzip"](~digits[0], digits[1]))
    with pytest.raises(ValueError, match="has changed since it was opened"):
        pickle.loads(pickled).read([0])
    images = open_dataset(write(tmp_path, FORMATS["idx"](*digits))).train.images
    os.truncate(tmp_path / "train-images-idx3-ubyte", 1000)
    with pytest.raises(ValueError, match="ubyte: has been cut short"):
        images.read([59])


@pytest.mark.parametrize("compress", [bytes, files.gzip_bytes])
def test_a_large_file_is_never_in_memory(tmp_path, monkeypatch, compress):
    for module in ("pixels.stores", "formats.binary"):
        monkeypatch.setattr(f"destin.data.{module}.CHUNK_BYTES", 2**18)
    monkeypatch.setattr(stores, "MEMORY_BYTES", 2**20)
    x = np.zeros((10_000, 28, 28), np.float32)
    x[:, 0, 0] = np.linspace(0, 1, len(x))
    path = write_one(tmp_path, "a.npy", compress(files.npy_bytes(x)))
    tracemalloc.start()
    images = open_dataset(path).train.images
    corners = [images.read(rows)[:, 0, 0, 0].copy() for rows in np.arange(len(x)).reshape(100, -1)]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < x.nbytes / 5
    assert_array_equal(np.concatenate(corners), x[:, 0, 0])


def test_a_full_disk_is_not_blamed_on_the_file(tmp_path, monkeypatch, digits):
    class Full(io.BytesIO):
        def write(self, data):
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(stores, "MEMORY_BYTES", 0)
    monkeypatch.setattr(stores, "scratch_file", Full)
    with pytest.raises(OSError, match=r"ubyte: cannot unpack .*No space left.*DESTIN_CACHE"):
        open_dataset(write(tmp_path, FORMATS["gzip"](*digits)))


def test_a_read_of_many_chunks_keeps_its_order(monkeypatch, mnist_5k):
    order = np.arange(100)[::-1]
    expected = mnist_5k.test.images.read(order)
    monkeypatch.setattr("destin.data.images.CHUNK_BYTES", 7 * 784)
    assert_array_equal(mnist_5k.test.images.read(order), expected)


def test_mnist_5k_has_a_fixed_stratified_split(mnist_5k):
    assert np.bincount(mnist_5k.train.labels).tolist() == [400] * 10
    assert np.bincount(mnist_5k.test.labels).tolist() == [100] * 10
    assert mnist_5k.test.labels[:8].tolist() == [9, 8, 2, 5, 6, 9, 0, 2]
    train, test = (
        {x.tobytes() for x in read_all(s.images)} for s in (mnist_5k.train, mnist_5k.test)
    )
    assert len(train | test) == 5000
    assert mnist_5k.summary() == [
        "mnist-5k: 4,000 images for training and 1,000 for testing, 28×28, grey",
        "10 classes of 400: 0, 1, 2, 3, 4, 5, 6, 7, 8, 9",
    ]
    assert mnist_5k.with_test_split() is mnist_5k


def test_a_test_split_is_held_out_and_said(tmp_path, digits):
    x, y = digits[0], np.repeat([0, 1, 2], [40, 19, 1])
    dataset = open_dataset(write(tmp_path, files.class_files(x, y))).with_test_split()
    assert np.bincount(dataset.test.labels, minlength=3).tolist() == [8, 4, 0]
    assert "12 of 60 are held out" in said(dataset)
    rows = [
        [int(name.rpartition(os.sep)[2][:-4]) for name in s.names]
        for s in (dataset.train, dataset.test)
    ]
    assert sorted(rows[0] + rows[1]) == list(range(60))
    assert_holds(dataset.test, x[rows[1]], y[rows[1]])
    assert open_dataset(tmp_path).with_test_split().test.names == dataset.test.names


@settings(derandomize=True, deadline=None, database=None, max_examples=50)
@given(st.lists(st.integers(1, 40), min_size=1, max_size=6), st.data())
def test_stratified_samples_are_proportional_and_nested(sizes, data):
    labels = np.repeat(np.arange(len(sizes)), sizes)
    count = data.draw(st.integers(len(sizes), len(labels)))
    chosen = stratified_indices(labels, count, seed=1)
    assert len(set(chosen)) == count
    assert set(stratified_indices(labels, count - 1, seed=1)) < set(chosen)
    taken = np.bincount(labels[chosen], minlength=len(sizes))
    assert taken.min() >= 1
    # Moving one image between two classes could not bring their shares nearer.
    assert ((taken - 1) / sizes).max() <= (taken / sizes).min()


def test_stratified_samples_follow_the_seed_and_refuse_too_many():
    labels = ["a", "b"] * 50
    assert set(stratified_indices(labels, 10, 0)) != set(stratified_indices(labels, 10, 1))
    with pytest.raises(ValueError, match="cannot choose 101 of 100"):
        stratified_indices(labels, 101, 0)


@pytest.mark.parametrize("spec", ["mnits", "", "~nobody-here/x", "a\nb", "*.nothing"])
def test_an_unknown_source_lists_the_known_names(spec):
    with pytest.raises(
        FileNotFoundError, match=r"^[^\n]*: no such file.*mnist-5k, mnist, fashion-mnist"
    ):
        open_dataset(spec)


def test_without_torchvision_the_message_gives_the_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "torchvision", None)
    with pytest.raises(ImportError, match="pip install torchvision"):
        open_dataset("torchvision:MNIST")
