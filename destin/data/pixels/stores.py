"""Rows of raw values with quick random access: in memory, in a file, or unpacked from one.

Files are read with plain reads. The touched pages of a memory map would count as resident memory.
"""

import contextlib
import math
import os
import threading
import weakref
import zlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np

from destin.data.files.cache import scratch_file, unpacking
from destin.data.limits import CHUNK_BYTES, MAX_UNPACKED_BYTES, check_limit
from destin.data.text import printable

MEMORY_BYTES = 2**26  # what is unpacked stays in memory up to this size
_SAMPLE_ROWS = 256
_seek_lock = threading.Lock()


class Store(ABC):
    """An array of which any rows can be read, from any thread."""

    shape: tuple[int, ...]
    dtype: np.dtype
    origin: Any = None  # where a pickle finds the rows again, so that it need not hold them
    originals: Sequence[Any] = ()

    def original(self, row: int) -> Any:
        """The file, PIL image or array from which a row was resized, or None."""
        return self.originals[row] if self.originals else None

    @abstractmethod
    def rows(self, indices: np.ndarray) -> np.ndarray:
        """A copy of the rows at these non-negative indices."""

    @property
    def row_bytes(self) -> int:
        return math.prod(self.shape[1:]) * self.dtype.itemsize

    def __len__(self) -> int:
        return self.shape[0]

    def chunks(self) -> Iterator[np.ndarray]:
        """All rows in order, a few megabytes at a time."""
        step = max(1, CHUNK_BYTES // self.row_bytes)
        for start in range(0, len(self), step):
            yield self.rows(np.arange(start, min(start + step, len(self))))

    def sample_indices(self) -> np.ndarray:
        """A few rows from all over the store: the same ones whatever its type."""
        count = min(len(self), _SAMPLE_ROWS, max(1, CHUNK_BYTES // math.prod(self.shape[1:])))
        return np.linspace(0, len(self) - 1, count).astype(np.intp)


class ArrayStore(Store):
    """The caller's array, neither copied nor changed."""

    def __init__(self, array: np.ndarray) -> None:
        self.array, self.shape, self.dtype = array, array.shape, array.dtype

    def rows(self, indices: np.ndarray) -> np.ndarray:
        return self.array[indices]


class StackStore(Store):
    """The caller's arrays, seen as one: a list of images, or with `axis=1` a frame's columns."""

    def __init__(self, arrays: list[np.ndarray], axis: int = 0) -> None:
        self.arrays, self.axis = arrays, axis
        shape = arrays[0].shape
        self.shape = (*shape[:axis], len(arrays), *shape[axis:])
        self.dtype = np.result_type(*{array.dtype for array in arrays})

    def rows(self, indices: np.ndarray) -> np.ndarray:
        if self.axis:
            return np.array([column[indices] for column in self.arrays], self.dtype).T
        return np.array([self.arrays[i] for i in indices], self.dtype).reshape(-1, *self.shape[1:])


class FileStore(Store):
    """A C-ordered array that starts at `offset` in a file."""

    def __init__(self, path: Path, offset: int, shape: tuple[int, ...], dtype: np.dtype) -> None:
        self.origin, self.offset, self.shape, self.dtype = path.resolve(), offset, shape, dtype

    def rows(self, indices: np.ndarray) -> np.ndarray:
        with self.origin.open("rb") as file:
            return _read_rows(self, file, self.offset, indices, printable(self.origin))


class Spool(Store):
    """Rows unpacked or decoded once: held in memory while they are few, then in a scratch file.

    With an `origin`, a picklable call that unpacks the same rows again, a pickle holds only that.
    """

    def __init__(self, name: str, row_shape: tuple[int, ...], dtype: np.dtype) -> None:
        self.name, self.shape, self.dtype = name, (0, *row_shape), dtype
        self.checksum = 0
        self._memory = bytearray()
        self._file: IO[bytes] | None = None

    def append(self, rows: np.ndarray) -> None:
        """Add rows, converted to the spool's type."""
        shape = (len(self) + len(rows), *self.shape[1:])
        check_limit(self.name, shape[0] * self.row_bytes, MAX_UNPACKED_BYTES, "bytes when unpacked")
        data = np.ascontiguousarray(rows, dtype=self.dtype).tobytes()
        self.checksum = zlib.crc32(data, self.checksum)
        self._memory += data
        self.shape = shape
        if self._file is not None or len(self._memory) > MEMORY_BYTES:
            self._spill()

    def converted(self, convert: Callable[[np.ndarray], np.ndarray]) -> "Spool":
        """A new spool of the rows so far, for when a later row needs a wider type."""
        empty = convert(np.empty((0, *self.shape[1:]), self.dtype))
        spool = Spool(self.name, empty.shape[1:], empty.dtype)
        for chunk in self.chunks():
            spool.append(convert(chunk))
        return spool

    def rows(self, indices: np.ndarray) -> np.ndarray:
        if self._file is None:
            return np.frombuffer(self._memory, self.dtype).reshape(self.shape)[indices]
        return _read_rows(self, self._file, 0, indices, self.name)

    def __reduce__(self) -> tuple[Any, ...]:
        return _Reopened, (self.name, self.shape, self.dtype, self.checksum, self.origin)

    def _spill(self) -> None:
        if self._file is None:
            self._file = scratch_file()
            weakref.finalize(self, _close_quietly, self._file)
        with unpacking(self.name):
            self._file.write(self._memory)
            self._file.flush()
        self._memory = bytearray()


@dataclass(eq=False)
class _Reopened(Store):
    """A spool in another process, which unpacks the source when it first reads from it."""

    name: str
    shape: tuple[int, ...]
    dtype: np.dtype
    checksum: int
    origin: Any

    def rows(self, indices: np.ndarray) -> np.ndarray:
        return self._spool().rows(indices)

    def original(self, row: int) -> Any:
        return self._spool().original(row)

    def _spool(self) -> Spool:
        spool = self.origin()
        if not isinstance(spool, Spool) or spool.checksum != self.checksum:
            raise ValueError(f"{self.name}: has changed since it was opened")
        return spool


def _read_rows(
    store: Store, file: IO[bytes], offset: int, indices: np.ndarray, name: str
) -> np.ndarray:
    """Gather rows from a file, with one read for each run of consecutive indices."""
    size = store.row_bytes
    rows = np.empty((len(indices), *store.shape[1:]), store.dtype)
    target = rows.reshape(-1).view(np.uint8).data
    starts = np.flatnonzero(np.diff(indices, prepend=-2) != 1)
    bounds = [*(starts * size).tolist(), rows.nbytes]
    for run, position in enumerate((offset + indices[starts] * size).tolist()):
        for start in range(bounds[run], bounds[run + 1], CHUNK_BYTES):
            stop = min(start + CHUNK_BYTES, bounds[run + 1])
            data = _read_at(file, position + start - bounds[run], stop - start)
            if len(data) != stop - start:
                raise ValueError(f"{name}: has been cut short since it was opened")
            target[start:stop] = data
    return rows


def _read_at(file: IO[bytes], position: int, size: int) -> bytes:
    if hasattr(os, "pread"):  # safe in forked processes too, which share the file's position
        return os.pread(file.fileno(), size, position)
    with _seek_lock:
        file.seek(position)
        return file.read(size)


def _close_quietly(file: IO[bytes]) -> None:
    with contextlib.suppress(OSError):  # a full disk has been reported already
        file.close()
