"""The files of a source, whether they lie in a folder or an archive, compressed or not."""

import bz2
import gzip
import lzma
import os
import re
import struct
import tarfile
import weakref
import zipfile
import zlib
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, Any

from destin.data.files.cache import CacheFull, scratch_file, unpacking
from destin.data.files.encodings import Decoder
from destin.data.limits import CHUNK_BYTES, MAX_FILES, MAX_UNPACKED_BYTES, check_limit
from destin.data.text import printable

_DECOMPRESSORS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    rb"\x1f\x8b\x08": gzip.open,
    rb"BZh[1-9]1AY": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}
_ZIP_MAGIC = (b"PK\x03\x04", b"PK\x05\x06")
_ZIP_UTF8_FLAG, _ZIP_UNICODE_PATH = 0x800, 0x7075
_WRAPPER_SUFFIX = re.compile(r"(\.(gz|gzip|bz2|xz|zip))+$")
_MOST_WRAPPERS = 3  # browsers and servers sometimes compress a file again
_LITTER = re.compile(
    r"\..*|~\$.*|.*~|#.*#|icon\r|thumbs\.db|ehthumbs\.db|desktop\.ini|.*:zone\.identifier"
    r"|.*\.(bak|orig|tmp|swp|part|crdownload)"
    r"|__macosx|__pycache__|@eadir|\$recycle\.bin|system volume information|lost\+found",
    re.IGNORECASE | re.DOTALL,
)
# What the standard library raises on a damaged, encrypted or exotic archive.
_DAMAGE = (
    EOFError,
    OverflowError,
    RuntimeError,
    UnicodeError,
    lzma.LZMAError,
    struct.error,
    tarfile.TarError,
    zipfile.BadZipFile,
    zlib.error,
)


@dataclass(frozen=True)
class Entry:
    """One file: its path inside the source, its full name, and its own path if it has one."""

    parts: tuple[str, ...]
    location: str
    opener: Callable[[], IO[bytes]]
    path: Path | None = None

    @property
    def name(self) -> str:
        """The full name, fit for a message."""
        return printable(self.location)

    @property
    def filename(self) -> str:
        """The last part of the name in lower case, without endings such as ".gz"."""
        return _WRAPPER_SUFFIX.sub("", self.parts[-1].lower())

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        """The contents, unpacked if they are compressed, whatever the name says."""
        with _damage_named(self.name), ExitStack() as stack:
            stream = stack.enter_context(self.opener())
            for _ in range(_MOST_WRAPPERS):
                if (inner := _unwrap(stream)) is None:
                    break
                stream = stack.enter_context(inner)
            yield stream

    def head(self, size: int = 512) -> bytes:
        """The first bytes of the contents."""
        with self.open() as stream:
            return stream.read(size)


def file_entry(path: Path, parts: tuple[str, ...] = ()) -> Entry:
    """The entry of a file on disk."""
    return Entry(parts or (path.name,), str(path), lambda: path.open("rb"), path)


def list_entries(path: Path, decoder: Decoder | None = None) -> list[Entry]:
    """The files of a folder or an archive, sorted and without litter, or else the file itself."""
    if path.is_dir():
        entries = list(_walk(path))
        names = (part for entry in entries for part in entry.parts)
        if texts := (decoder or Decoder()).repair(names, str(path)):
            entries = [replace(e, parts=tuple(texts.get(p, p) for p in e.parts)) for e in entries]
        return _sorted(entries)
    if not path.is_file():
        raise ValueError(f"{printable(path)}: is not a regular file or a folder")
    whole = file_entry(path)
    members = archive_members(whole, decoder)
    return [whole] if members is None else members


def archive_members(whole: Entry, decoder: Decoder | None = None) -> list[Entry] | None:
    """The files of a zip or tar archive, which stays open while they are in use; or else None.

    Archives are never extracted, so the names in them cannot reach the disk.
    """
    if (read := _archive_reader(whole)) is None:
        return None
    with _damage_named(whole.name):
        members = read(whole, decoder or Decoder())
    openers = {_clean_parts(name): opener for name, opener in members}
    return _sorted(
        Entry(parts, "/".join((whole.location, *parts)), opener)
        for parts, opener in openers.items()
        if parts
    )


def is_archive(entry: Entry) -> bool:
    """Whether the file is a zip or a tar, whatever its name says."""
    return _archive_reader(entry) is not None


def _archive_reader(whole: Entry) -> Callable[..., list[tuple[str, Any]]] | None:
    with _damage_named(whole.name), whole.opener() as file:
        if file.read(4) in _ZIP_MAGIC:
            return _zip_members
    return _tar_members if whole.head()[257:262] == b"ustar" else None


def natural_order(name: str) -> tuple[str, str]:
    """A sort key under which "2.png" comes before "10.png"."""
    return re.sub(r"[0-9]+", lambda number: number[0].zfill(20), name), name


def _sorted(entries: Iterable[Entry]) -> list[Entry]:
    return sorted(entries, key=lambda entry: [natural_order(part) for part in entry.parts])


def _walk(root: Path) -> Iterator[Entry]:
    """Visit each folder once. Links come last, so a folder is known by its real name."""
    pending: deque[tuple[str, ...]] = deque([()])
    seen, count = set(root.resolve().parents), 0
    while pending:
        parts = pending.pop()
        folder = root.joinpath(*parts)
        if (real := folder.resolve()) in seen:
            continue
        seen.add(real)
        with os.scandir(folder) as scan:
            children = [child for child in scan if not _LITTER.fullmatch(child.name)]
        count += len(children)
        check_limit(printable(root), count, MAX_FILES, "files")
        for child in sorted(children, key=lambda child: child.name):
            path = folder / child.name
            if path.is_dir():
                (pending.appendleft if child.is_symlink() else pending.append)((*parts, child.name))
            elif path.is_file() or not path.exists():  # a broken link is reported when it is read
                yield file_entry(path, (*parts, child.name))


def _clean_parts(name: str) -> tuple[str, ...]:
    """The parts of a member's name, or none if it is litter."""
    parts = PurePosixPath(name.replace("\\", "/").lstrip("/")).parts
    return () if any(_LITTER.fullmatch(part) for part in parts) else parts


def _kept_open(as_archive: Callable[[IO[bytes]], Any], file: IO[bytes]) -> Any:
    """The archive in a file, which is closed when nothing refers to the archive any more."""
    with ExitStack() as stack:
        archive = as_archive(stack.enter_context(file))
        weakref.finalize(archive, stack.pop_all().close)
    return archive


def _zip_members(whole: Entry, decoder: Decoder) -> list[tuple[str, Any]]:
    archive = _kept_open(zipfile.ZipFile, file := whole.opener())
    members = archive.infolist()
    _check_archive(whole, len(members), sum(info.file_size for info in members))
    # Members that overlap can unpack the same bytes again and again.
    if sum(info.compress_size for info in members) > file.seek(0, os.SEEK_END):
        raise zipfile.BadZipFile("its members claim more bytes than it has")
    # Whole names are decoded before they are split: a backslash can be half of a character.
    stored = [_zip_name(info) for info in members]
    parts = (part for name in stored if isinstance(name, bytes) for part in name.split(b"/"))
    texts = decoder.decode(parts, whole.name, usual="cp437")
    names = [n if isinstance(n, str) else "/".join(texts[p] for p in n.split(b"/")) for n in stored]
    return [
        (name, partial(archive.open, info))
        for name, info in zip(names, members, strict=True)
        if not name.endswith(("/", "\\"))
    ]


def _zip_name(info: zipfile.ZipInfo) -> str | bytes:
    """The name if the archive says how it is encoded, or else its bytes."""
    if info.flag_bits & _ZIP_UTF8_FLAG:
        return info.filename
    raw, extra = info.orig_filename.encode("cp437"), info.extra
    while len(extra) >= 4:
        kind, size = struct.unpack_from("<HH", extra)
        if kind == _ZIP_UNICODE_PATH and extra[5:9] == struct.pack("<I", zlib.crc32(raw)):
            return extra[9 : 4 + size].decode()
        extra = extra[4 + size :]
    return raw


def _tar_members(whole: Entry, decoder: Decoder) -> list[tuple[str, Any]]:
    plain = _kept_open(partial(_copied_tar, whole), scratch_file())
    texts = decoder.repair((p for name in plain.getnames() for p in name.split("/")), whole.name)
    return [
        ("/".join(texts.get(p, p) for p in info.name.split("/")), partial(plain.extractfile, info))
        for info in plain
    ]


def _copied_tar(whole: Entry, scratch: IO[bytes]) -> tarfile.TarFile:
    """A compressed tar has no random access, so its files are copied to one scratch file."""
    total = 0
    with whole.open() as stream, tarfile.open(None, "r|", stream, encoding="utf-8") as archive:
        with tarfile.open(fileobj=scratch, mode="w", encoding="utf-8") as copy:
            for count, info in enumerate(archive, start=1):
                total += info.size
                _check_archive(whole, count, total)
                if info.isfile():
                    copy.addfile(info, archive.extractfile(info))
        while stream.read(CHUNK_BYTES):  # the checksum comes last
            total += CHUNK_BYTES
            _check_archive(whole, 0, total)
    scratch.seek(0)
    return tarfile.TarFile(fileobj=scratch, encoding="utf-8")


def _check_archive(whole: Entry, files: int, size: int) -> None:
    check_limit(whole.name, files, MAX_FILES, "files")
    check_limit(whole.name, size, MAX_UNPACKED_BYTES, "bytes when unpacked")


def _unwrap(stream: IO[bytes]) -> IO[bytes] | None:
    """What a compressed stream or a zip of one file holds, or None for any other stream."""
    magic = stream.peek(8)[:8]  # type: ignore[attr-defined]
    for start, decompress in _DECOMPRESSORS.items():
        if re.match(start, magic):
            return decompress(stream)
    if magic.startswith(_ZIP_MAGIC):
        archive = zipfile.ZipFile(stream)
        files = [n for n in archive.namelist() if _clean_parts(n) and not n.endswith("/")]
        if len(files) == 1:
            return archive.open(files[0])
        stream.seek(0)
    return None


@contextmanager
def _damage_named(name: str) -> Iterator[None]:
    """Turn the errors of decompression into one that names the file."""
    try:
        with unpacking(name):
            yield
    except (*_DAMAGE, OSError) as error:
        if isinstance(error, CacheFull) or getattr(error, "filename", None):
            raise
        cause = printable(error) or "it ends too early"
        raise ValueError(f"{name}: is truncated or damaged ({cause})") from error
