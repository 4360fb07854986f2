"""Fetch a data set's files from mirrors into the cache, checked against known checksums."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import urlsplit

from destin.data.files.cache import cache_folder
from destin.data.formats.base import Progress

_TIMEOUT_SECONDS = 15
_CHUNK_BYTES = 2**16
_MOST_BYTES = 2**28  # ten times the largest of our files


@dataclass(frozen=True)
class Remote:
    """Where a data set's files are, and the MD5 sum of each."""

    mirrors: tuple[str, ...]
    checksums: dict[str, str]


def fetch(name: str, remote: Remote, progress: Progress) -> list[Path]:
    """The files in the cache. One appears there only when it is whole and its checksum is right."""
    folder, mirrors, paths = cache_folder() / name, list(remote.mirrors), []
    for filename, checksum in remote.checksums.items():
        failures = []
        for mirror in list(mirrors):
            try:
                paths.append(_retrieve(mirror + filename, checksum, folder / filename, progress))
                break
            except (OSError, ValueError) as error:
                failures.append(f"{urlsplit(mirror).netloc}: {_cause(error, folder)}")
                mirrors.append(mirrors.pop(0))  # try it last for the next file
        else:
            raise OSError(
                f"{name}: could not download {filename} ({'; '.join(failures)}). Without a "
                "network, use --data mnist-5k, or copy the four IDX files into a folder and pass "
                f"its path, as in --data ./{name}"
            )
    return paths


def _retrieve(url: str, checksum: str, path: Path, progress: Progress) -> Path:
    import pooch  # slow to load, and most runs never get here

    meter = _ProgressBar(f"Downloading {path.name}", progress)
    downloader = pooch.HTTPDownloader(meter, _CHUNK_BYTES, timeout=_TIMEOUT_SECONDS)
    with _silenced(pooch.get_logger()):
        pooch.retrieve(url, f"md5:{checksum}", path.name, path.parent, downloader=downloader)
    return path


def _cause(error: Exception, folder: Path) -> str:
    """A few words in place of the HTTP library's paragraph."""
    import requests  # pooch's own dependency, which it too loads late

    if isinstance(error, requests.HTTPError) and error.response is not None:
        return f"HTTP {error.response.status_code}"
    if isinstance(error, requests.exceptions.ChunkedEncodingError):
        return "the transfer was cut"
    if isinstance(error, requests.RequestException):
        return "no connection"
    if isinstance(error, OSError):
        raise OSError(
            f"{folder}: cannot write there ({error.strerror or 'no permission'}); "
            "set DESTIN_CACHE to another folder"
        ) from error
    return "wrong checksum, so an error page or a damaged file"


@dataclass
class _ProgressBar:
    """The progress bar that pooch expects. It also stops an answer that never ends."""

    stage: str
    progress: Progress
    total: int = 0
    done: int = 0

    def update(self, count: int) -> None:
        self.done += count
        if self.done > _MOST_BYTES:
            raise ValueError("the answer is too long")
        self.progress(self.stage, min(self.done, self.total or self.done), self.total)

    def reset(self) -> None:
        self.done = 0

    def close(self) -> None:
        """There is nothing to close."""


@contextmanager
def _silenced(logger: logging.Logger) -> Iterator[None]:
    was_disabled, logger.disabled = logger.disabled, True
    try:
        yield
    finally:
        logger.disabled = was_disabled
