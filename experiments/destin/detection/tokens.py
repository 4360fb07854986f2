"""Keeps a backbone's maps on disk, so that every method of a study gets the same ones, once."""

import hashlib
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

import numpy as np

from destin.backbones import Backbone
from seqshrink.toolkit import atomic_write

CACHE = Path(tempfile.gettempdir(), "destin-defect-study")  # a few GB; delete it afterwards


@contextmanager
def cached_tokens() -> Iterator[None]:
    """Within the block, a network sees each image once. Its maps are kept in float16."""
    compute = Backbone.maps
    CACHE.mkdir(parents=True, exist_ok=True)

    def maps(backbone: Backbone, image: np.ndarray, scale: float = 1) -> list[np.ndarray]:
        settings = repr((backbone.digest, image.shape, scale)).encode()
        path = CACHE / hashlib.sha1(settings + image.tobytes()).hexdigest()
        if not path.exists():
            found = compute(backbone, image, scale)
            with atomic_write(path) as file:
                np.savez(file, *(part.astype(np.float16) for part in found))
        with np.load(path) as kept:
            return [part.astype(np.float32) for part in kept.values()]

    with mock.patch.object(Backbone, "maps", maps):
        yield
