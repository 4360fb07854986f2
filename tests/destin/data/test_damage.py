"""Seeded damage to every kind of file: a clear error or a correct read, in little memory."""

import csv
import io
import tarfile
import tracemalloc
import zipfile

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from destin.data import open_dataset
from tests.destin.data import files

IMAGES = np.random.default_rng(0).integers(0, 256, (6, 4, 4), dtype=np.uint8)
LABELS = np.arange(6) % 2
IDX = files.idx_bytes(IMAGES)
NPY = files.npy_bytes(IMAGES)
CSV = files.csv_text(files.csv_rows(IMAGES, LABELS)).encode()
NPZ = {"x.npy": NPY, "y.npy": files.npy_bytes(LABELS)}


def tar_bytes(name, data):
    buffer, info = io.BytesIO(), tarfile.TarInfo(name)
    info.size = len(data)
    with tarfile.open(fileobj=buffer, mode="w") as archive:
        archive.addfile(info, io.BytesIO(data))
    return buffer.getvalue()


def is_original(dataset, data):
    """Behind a checksum, whatever is read must be what was written."""
    split = dataset.train
    rows = np.arange(6) if split.names is None else [int(name[-5]) for name in split.names]
    assert_array_equal(files.read_all(split.images), files.as_floats(IMAGES[rows]))
    assert split.labels is None or split.labels.tolist() == LABELS[rows].tolist()


def is_the_files_tail(dataset, data):
    """Without a checksum, a changed pixel is just another pixel."""
    pixels = files.read_all(dataset.train.images)
    if pixels.size == IMAGES.size:
        stored = np.frombuffer(data[-IMAGES.size :], np.uint8)
        assert_array_equal(np.rint(255 * pixels.ravel()).astype(int) % 256, stored)


def has_the_files_rows(dataset, data):
    """Each image is the numbers of one of the file's last lines, as Python's csv reads them."""
    images = dataset.train.images
    pixels = files.read_all(images).reshape(len(images), -1) * np.float64(images.format.scale)
    lines = data.decode("utf-8", "replace").replace("\r", "\n").split("\n")
    lines = [line.rstrip("\x1a") for line in lines if line.strip(' \t,;|"\0\x1a')]
    assert len(images) >= len(lines) - 3  # only the top of the file may be passed over
    for image, line in zip(pixels, lines[-len(images) :], strict=True):
        row = next(csv.reader([line], skipinitialspace=True))
        options = [row[start : start + len(image)] for start in range(3)]
        is_cut_to_colour = images.format.channels_first  # twelve values make 2×2×3
        assert is_cut_to_colour or any(is_close(image, option) for option in options)


def is_close(image, cells):
    try:
        assert_allclose(image, [float(cell.strip()) for cell in cells], rtol=1e-6, atol=1e-30)
    except (AssertionError, ValueError):
        return False
    return True


def is_finite(dataset, data):
    assert np.isfinite(files.read_all(dataset.train.images)).all()


SAMPLES = {
    "a-images-idx3-ubyte": (IDX, is_the_files_tail),
    "a-images-idx3-ubyte.gz": (files.gzip_bytes(IDX), is_original),
    "a.csv": (CSV, has_the_files_rows),
    "headless.csv": (CSV.partition(b"\n")[2], has_the_files_rows),
    "a.csv.gz": (files.gzip_bytes(CSV), is_original),
    "a.npy": (NPY, is_the_files_tail),
    "a.npz": (files.zip_bytes(NPZ, zipfile.ZIP_STORED), is_original),
    "compressed.npz": (files.zip_bytes(NPZ), is_original),
    "a.zip": (files.zip_bytes(files.class_files(IMAGES, LABELS)), is_finite),
    "a.tar.gz": (files.gzip_bytes(tar_bytes("x.npy", NPY)), is_original),
    "a.png": (files.picture_bytes(IMAGES[0]), is_finite),
}
NOISE = st.binary(min_size=1, max_size=4) | st.sampled_from(
    [
        b"",
        b"\xff\xff\xff\xff",
        b"\x7f\xff",
        b"\0\0\0\0",
        b"999999999",
        b"-",
        b'"',
        b",",
        b"\n",
        b"e9",
    ]
)
# At some place, some bytes are replaced by others: an insertion, an overwrite or a truncation.
EDITS = st.lists(
    st.tuples(st.integers(0, 2**16), NOISE, st.sampled_from([None, None, None, 0, 1, 10**6])),
    min_size=1,
    max_size=2,
)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", SAMPLES)
def test_damage_gives_a_clear_error_or_a_correct_read(tmp_path, name):
    original, check = SAMPLES[name]
    check(open_dataset(files.write_one(tmp_path, name, original)), original)

    @settings(derandomize=True, deadline=None, database=None, max_examples=60)
    @given(EDITS)
    def run(edits):
        data = bytearray(original)
        for place, noise, length in edits:
            place %= len(data) + 1
            data[place : place + (len(noise) if length is None else length)] = noise
        path = files.write_one(tmp_path, name, bytes(data))
        tracemalloc.start()
        try:
            dataset = open_dataset(path)
        except ValueError as error:
            assert str(error).startswith(str(path))
            assert str(error).isprintable()
        else:
            check(dataset, bytes(data))
        finally:
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
        assert peak < 2**25

    run()


def test_an_archive_that_claims_too_much_is_refused(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("a/0.png", "x")
        archive.infolist()[0].file_size = 2**50
    info = tarfile.TarInfo("x.npy")
    info.size = 2**50
    files.write(tmp_path, {"a.tar": info.tobuf(tarfile.GNU_FORMAT)})
    for name in ("a.zip", "a.tar"):
        with pytest.raises(ValueError, match=f"{name}: claims .* when unpacked, above the limit"):
            open_dataset(tmp_path / name)


def test_a_line_without_end_is_refused(tmp_path):
    path = files.write_one(tmp_path, "a.csv.gz", files.gzip_bytes(b"0," * (2**23 + 1)))
    with pytest.raises(ValueError, match="characters in one line, above the limit"):
        open_dataset(path)
