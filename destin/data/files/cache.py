"""Where downloads are kept, and where large sources are unpacked while they are in use."""

import errno
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO


class CacheFull(OSError):
    """There is no room to unpack a source, which is not the source's fault."""


def cache_folder() -> Path:
    """The folder named by DESTIN_CACHE, or else the system's place for caches."""
    if chosen := os.environ.get("DESTIN_CACHE"):
        return Path(chosen).expanduser()
    import pooch  # slow to load, and most runs never get here

    return Path(pooch.os_cache("destin"))


def scratch_file() -> IO[bytes]:
    """A nameless file, which the system removes however the process ends.

    It goes in the cache folder if possible, since the temporary folder is often held in memory.
    """
    try:
        folder = cache_folder()
        folder.mkdir(parents=True, exist_ok=True)
        return tempfile.TemporaryFile(dir=folder)
    except OSError:
        return tempfile.TemporaryFile()


@contextmanager
def unpacking(name: str) -> Iterator[None]:
    """Say what to do if the disk fills up while `name` is written to a scratch file."""
    try:
        yield
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise
        raise CacheFull(
            f"{name}: cannot unpack it into {cache_folder()} ({error.strerror}); "
            "set DESTIN_CACHE to a folder with more room"
        ) from error
