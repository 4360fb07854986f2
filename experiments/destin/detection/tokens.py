"""Keeps a backbone's maps on disk, so that every method of a study gets the same ones, once."""

import hashlib
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

from destin.backbones import Backbone
from seqshrink.toolkit import atomic_write

CACHE = Path(tempfile.gettempdir(), "destin-defect-study")  # about 10 GB; delete it afterwards


@contextmanager
def cached_tokens(folder: Path = CACHE) -> Iterator[None]:
    """Within the block, networks run in bfloat16 and their maps are kept in float16."""
    compute = Backbone.maps
    Path(folder).mkdir(parents=True, exist_ok=True)

    def maps(backbone: Backbone, image: np.ndarray, *rest: Any, **named: Any) -> list[np.ndarray]:
        import torch

        settings = repr((backbone.digest, image.shape, *rest, *named.values())).encode()
        path = Path(folder, hashlib.sha1(settings + image.tobytes()).hexdigest())
        if not path.exists():
            with torch.autocast("cpu", torch.bfloat16):
                found = compute(backbone, image, *rest, **named)
            with atomic_write(path) as file:
                np.savez(file, *(part.astype(np.float16) for part in found))
        with np.load(path) as kept:
            return [part.astype(np.float32) for part in kept.values()]

    with mock.patch.object(Backbone, "maps", maps):
        yield
