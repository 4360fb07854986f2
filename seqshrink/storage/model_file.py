"""Save and load updaters and estimators. `docs/reference/seqshrink.md` describes the format."""

from __future__ import annotations

import os
from importlib import import_module
from typing import Any

from seqshrink.storage.archive import read_archive, write_archive

KIND, VERSION = "seqshrink", 1
TYPES = (
    "ShrinkageUpdater",
    "ShrinkageCovariance",
    "StreamingQDA",
    "StreamingLDA",
    "StreamingMixture",
    "StreamingDetector",
    "StreamingMonitor",
)


def _find(name: object) -> Any:
    """The class of that name, if it can be saved. Only an estimator loads scikit-learn."""
    return getattr(import_module("seqshrink"), str(name)) if name in TYPES else None


def save(model: Any, path: str | os.PathLike[str]) -> None:
    """Write an updater or a fitted estimator. A failure leaves any earlier file as it was."""
    name = type(model).__name__
    if _find(name) is not type(model):
        raise TypeError(f"save(model, path) takes one of {', '.join(TYPES)}; got {name}")
    write_archive(path, KIND, VERSION, {"type": name, "state": model._state()})


def load(path: str | os.PathLike[str]) -> Any:
    """Read what `save` wrote; it carries on exactly. A bad file raises ValueError.

    Returns
    -------
    The updater or estimator
    """
    _, tree = read_archive(path, KIND, VERSION)
    try:
        cls = _find(tree["type"])
        if cls is None:
            raise ValueError(f"it holds an unknown type, {tree['type']!r:.60}")
        return cls._from_state(tree["state"])
    except KeyError as error:
        raise ValueError(f"{path} is damaged: it lacks {error}") from error
    except (ValueError, TypeError, IndexError, OverflowError, MemoryError) as error:
        raise ValueError(f"{path} is damaged: {error}") from error
