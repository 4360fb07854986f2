"""Tell a detector's file from a classifier's, without loading the code of either."""

import os
import zipfile
from contextlib import suppress

DETECTOR = "destin detector"
_START = f'{{"kind": "{DETECTOR}"'.encode()


def holds_detector(path: str | os.PathLike[str]) -> bool:
    """False also for a file that cannot be read, which the reader of models then explains."""
    with suppress(Exception), zipfile.ZipFile(path) as archive, archive.open("header.json") as file:
        return file.read(len(_START)) == _START
    return False
