import errno
import json
import os
import zipfile

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from seqshrink.storage import archive
from seqshrink.storage.archive import atomic_write, read_archive, write_archive

TREE = {
    "scalars": [1, 0.1, None, True, "é"],
    "arrays": [
        np.arange(12.0).reshape(3, 4).T,
        np.arange(6, dtype=">i2")[::2],
        np.array(["a", "ünï"]),
        np.array(True),
        np.empty((0, 3), np.float32),
    ],
}


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("archive") / "good"
    write_archive(path, "thing", 2, TREE)
    return path


def test_round_trip_with_the_same_bytes_each_time(saved, tmp_path):
    version, tree = read_archive(saved, "thing", 3)
    assert version == 2
    np.testing.assert_equal(tree, TREE)
    assert [array.dtype.name for array in tree["arrays"]] == [a.dtype.name for a in TREE["arrays"]]
    write_archive(tmp_path / "again", "thing", 2, tree)
    assert (tmp_path / "again").read_bytes() == saved.read_bytes()


def test_foreign_newer_and_oversized_files_are_named(saved, tmp_path, monkeypatch):
    with pytest.raises(ValueError, match=r"good.*'thing' file, not a 'model' file"):
        read_archive(saved, "model", 2)
    with pytest.raises(ValueError, match=r"good.*version 2 is newer"):
        read_archive(saved, "thing", 1)
    np.savez(tmp_path / "other.npz", x=np.ones(3))
    with pytest.raises(ValueError, match=r"other\.npz.*no header\.json"):
        read_archive(tmp_path / "other.npz", "thing", 2)
    monkeypatch.setattr(archive, "LARGEST_DATA_BYTES", 10)
    with pytest.raises(ValueError, match=r"good.*above the limit"):
        read_archive(saved, "thing", 2)


@pytest.mark.parametrize(
    ("description", "message"),
    [
        (["<f8", [10**6, 10**6]], "claims 8,000,000,000,000 bytes"),
        (["|O", [1]], "described as"),
        (["<f8", [-1]], "described as"),
        (["<U1", [2]], "not a character"),
        (["<f4", [1]], "more data"),
    ],
)
def test_a_header_that_misdescribes_its_data(description, message, tmp_path):
    header = {"kind": "thing", "version": 1, "tree": {"__array__": description}}
    with zipfile.ZipFile(tmp_path / "bad", "w") as file:
        file.writestr("header.json", json.dumps(header))
        file.writestr("arrays.bin", b"\xff" * 8)
    with pytest.raises(ValueError, match=message):
        read_archive(tmp_path / "bad", "thing", 1)


@settings(max_examples=300, derandomize=True, deadline=None)
@given(st.randoms(use_true_random=False))
def test_damage_gives_a_clear_error_or_a_correct_read(saved, random):
    data = bytearray(saved.read_bytes())
    start = random.randrange(len(data))
    length = random.choice([1, 4, 40, len(data)])
    data[start : start + length] = random.randbytes(random.choice([0, min(length, 40)]))
    damaged = saved.with_name("damaged")
    damaged.write_bytes(data)
    try:
        result = read_archive(damaged, "thing", 2)
    except ValueError as error:
        assert str(damaged) in str(error)
    else:
        np.testing.assert_equal(result, (2, TREE))


def test_objects_are_never_written(tmp_path):
    with pytest.raises(TypeError, match="object"):
        write_archive(tmp_path / "file", "thing", 1, np.array([{}]))
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("failure", [KeyboardInterrupt(), OSError(errno.ENOSPC, "No space left")])
def test_a_failed_write_leaves_the_old_file_and_nothing_else(failure, tmp_path, monkeypatch):
    def fail(descriptor):
        raise failure

    path = tmp_path / "file"
    path.write_bytes(b"old")
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(type(failure)), atomic_write(path) as file:
        file.write(b"new")
    assert list(tmp_path.iterdir()) == [path]
    assert path.read_bytes() == b"old"


def test_a_write_has_normal_permissions_and_errors_name_the_target(tmp_path):
    (tmp_path / "plain").touch()
    with atomic_write(tmp_path / "atomic") as file:
        file.write(b"new")
    assert (tmp_path / "atomic").stat().st_mode == (tmp_path / "plain").stat().st_mode
    with pytest.raises(FileNotFoundError, match=r"missing.file'"):
        write_archive(tmp_path / "missing" / "file", "thing", 1, {})
    with pytest.raises(OSError, match="not a regular file"):
        write_archive(tmp_path, "thing", 1, {})
