"""The container of every saved file: an uncompressed zip and never a pickle.

`header.json` holds {"kind", "version", "tree"}. In the tree each array is replaced by
{"__array__": [dtype, shape]}, and `arrays.bin` holds the arrays' bytes in that order: C order,
little-endian. The zip's CRCs cover every member.

A tree's entry "optional" stands beside the tree in the header, and has its arrays in
`optional.bin`. A reader that does not need it reads and checks none of its bytes.
"""

from __future__ import annotations

import json
import math
import os
import re
import secrets
import struct
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, BinaryIO

import numpy as np

LARGEST_HEADER_BYTES = 64 * 2**20
LARGEST_DATA_BYTES = 16 * 2**30

OPTIONAL = "optional"

_HEADER, _ARRAY = "header.json", "__array__"
_MEMBERS = {"tree": "arrays.bin", OPTIONAL: "optional.bin"}
_DTYPE = re.compile(r"\|[biu]1|<[iuf][248]|<U[1-9]\d{0,5}")
_CHUNK_BYTES = 2**22
# What zipfile and json raise on damaged input.
_DAMAGE = (
    zipfile.BadZipFile,
    json.JSONDecodeError,
    UnicodeError,
    EOFError,
    OSError,
    OverflowError,
    RuntimeError,
    struct.error,
)


@contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """A binary file that replaces `path` once it is whole and on disk, and otherwise vanishes."""
    target = Path(os.path.realpath(path))
    if target.exists() and not target.is_file():
        raise OSError(f"cannot write {path}: it exists and is not a regular file")
    temporary = target.with_name(f".{target.name[:40]}.{secrets.token_hex(6)}.tmp")
    try:
        with temporary.open("xb") as file:
            if target.exists():
                temporary.chmod(target.stat().st_mode & 0o777)
            yield file
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(target)
    except OSError as error:
        if error.errno and error.filename in (None, str(temporary)):
            raise OSError(error.errno, error.strerror, os.fspath(path)) from error
        raise
    finally:
        if temporary.exists():
            temporary.unlink()


def write_archive(path: str | os.PathLike[str], kind: str, version: int, tree: Any) -> None:
    """Write nested dicts and lists of JSON scalars and arrays. Equal trees give equal bytes."""
    parts = {"tree": tree}
    if isinstance(tree, dict) and OPTIONAL in tree:
        parts = {"tree": dict(tree)}
        parts[OPTIONAL] = parts["tree"].pop(OPTIONAL)
    arrays: dict[str, list[np.ndarray]] = {name: [] for name in parts}
    encoded = {name: _encode(part, arrays[name]) for name, part in parts.items()}
    header = json.dumps({"kind": kind, "version": version} | encoded).encode()
    _check_size(_HEADER, len(header), LARGEST_HEADER_BYTES)
    for name in parts:
        _check_size(_MEMBERS[name], sum(a.nbytes for a in arrays[name]), LARGEST_DATA_BYTES)
    with atomic_write(path) as file, zipfile.ZipFile(file, "w") as archive:
        archive.writestr(zipfile.ZipInfo(_HEADER), header)
        for name in parts:
            with archive.open(zipfile.ZipInfo(_MEMBERS[name]), "w", force_zip64=True) as data:
                for array in arrays[name]:
                    data.write(array.ravel().view(np.uint8).data)


def _encode(node: Any, arrays: list[np.ndarray]) -> Any:
    if isinstance(node, np.ndarray):
        array = node.astype(node.dtype.newbyteorder("<"), copy=False)
        if not _DTYPE.fullmatch(array.dtype.str):
            raise TypeError(f"cannot save an array of {node.dtype}; only numbers, bools and text")
        arrays.append(array)
        return {_ARRAY: [array.dtype.str, array.shape]}
    if isinstance(node, dict):
        if _ARRAY in node or not all(isinstance(key, str) for key in node):
            raise TypeError(f"saved dicts need text keys other than {_ARRAY!r}; got {list(node)}")
        return {key: _encode(value, arrays) for key, value in node.items()}
    if isinstance(node, list | tuple):
        return [_encode(value, arrays) for value in node]
    return node.item() if isinstance(node, np.generic) else node


def read_archive(
    path: str | os.PathLike[str], kind: str, newest: int, optional: bool = True
) -> tuple[int, Any]:
    """The version and the tree. A damaged, foreign, newer or oversized file raises ValueError."""
    with Path(path).open("rb") as file:
        try:
            return _read(file, kind, newest, optional)
        except _DAMAGE as error:
            raise ValueError(f"{path} is damaged or is not a {kind} file: {error}") from error
        except ValueError as error:
            raise ValueError(f"cannot read {path}: {error}") from error


def _read(file: BinaryIO, kind: str, newest: int, optional: bool) -> tuple[int, Any]:
    file_size = os.fstat(file.fileno()).st_size
    with zipfile.ZipFile(file) as archive:
        header = json.loads(
            archive.read(_member(archive, _HEADER, LARGEST_HEADER_BYTES, file_size))
        )
        version = _check_header(header, kind, newest)

        def part(name: str) -> Any:
            member = _member(archive, _MEMBERS[name], LARGEST_DATA_BYTES, file_size)
            with archive.open(member) as data:
                tree = _decode(header[name], data, member.file_size)
                if data.read(1):
                    raise zipfile.BadZipFile("it holds more data than its header describes")
            return tree

        tree = part("tree")
        if OPTIONAL in header and isinstance(tree, dict):
            tree[OPTIONAL] = part(OPTIONAL) if optional else None
    return version, tree


def _member(archive: zipfile.ZipFile, name: str, limit: int, file_size: int) -> zipfile.ZipInfo:
    if name not in archive.namelist():
        raise zipfile.BadZipFile(f"it has no {name}")
    member = archive.getinfo(name)
    _check_size(name, member.file_size, limit)
    if member.compress_type != zipfile.ZIP_STORED:
        raise zipfile.BadZipFile(f"{name} is compressed")
    if not member.file_size == member.compress_size <= file_size:
        raise zipfile.BadZipFile(f"{name} claims {member.file_size:,} bytes that are not there")
    return member


def _check_size(name: str, size: int, limit: int) -> None:
    if size > limit:
        raise ValueError(f"{name} takes {size:,} bytes, above the limit of {limit:,}")


def _check_header(header: Any, kind: str, newest: int) -> int:
    if not isinstance(header, dict) or not {"kind", "version", "tree"} <= header.keys():
        raise zipfile.BadZipFile("its header lacks a kind, a version or a tree")
    if header["kind"] != kind:
        raise ValueError(f"it is a {header['kind']!r:.60} file, not a {kind!r} file")
    version = header["version"]
    if not isinstance(version, int) or version < 1:
        raise zipfile.BadZipFile(f"its format version is {version!r:.60}")
    if version > newest:
        raise ValueError(
            f"its format version {version} is newer than this release reads ({newest}); "
            "upgrade the package"
        )
    return version


def _decode(node: Any, data: IO[bytes], size: int) -> Any:
    if isinstance(node, list):
        return [_decode(value, data, size) for value in node]
    if not isinstance(node, dict):
        return node
    if _ARRAY not in node:
        return {key: _decode(value, data, size) for key, value in node.items()}
    match node[_ARRAY]:
        case [str(dtype), list(shape)] if (
            _DTYPE.fullmatch(dtype)
            and len(shape) <= 32
            and all(type(length) is int and length >= 0 for length in shape)
        ):
            return _read_array(np.dtype(dtype), shape, data, size - data.tell())
    raise zipfile.BadZipFile(f"an array is described as {node[_ARRAY]!r:.60}")


def _read_array(dtype: np.dtype, shape: list[int], data: IO[bytes], left: int) -> np.ndarray:
    size = math.prod(shape) * dtype.itemsize
    if size > left:
        raise zipfile.BadZipFile(f"an array claims {size:,} bytes where {left:,} are left")
    array = np.empty(shape, dtype)
    raw = array.reshape(-1).view(np.uint8)
    for start in range(0, size, _CHUNK_BYTES):
        part = raw[start : start + _CHUNK_BYTES]
        part[:] = np.frombuffer(data.read(len(part)), np.uint8, count=len(part))
    if dtype.kind == "U" and raw.view("<u4").max(initial=0) > 0x10FFFF:
        raise zipfile.BadZipFile("an array of text holds something that is not a character")
    return array
