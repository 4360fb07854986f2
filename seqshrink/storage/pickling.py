"""A pickle holds the same versioned state as a file, so that it names no inner class."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from seqshrink.storage.model_file import VERSION


class Pickled:
    """Other attributes, such as the parameters and those of a subclass, are pickled as they are."""

    _inner: ClassVar[tuple[str, ...]]  # the attributes that `_restore` sets from `_learned_state`

    def _learned_state(self) -> dict[str, Any]:
        raise NotImplementedError

    def _restore(self, state: Mapping[str, Any]) -> None:
        raise NotImplementedError

    def __getstate__(self) -> dict[str, Any]:
        whole: Any = super().__getstate__() or {}
        attributes = {name: value for name, value in whole.items() if name not in self._inner}
        if len(attributes) < len(whole):
            attributes["_saved"] = VERSION, self._learned_state()
        return attributes

    def __setstate__(self, state: dict[str, Any]) -> None:
        attributes = dict(state)
        version, learned = attributes.pop("_saved", (VERSION, None))
        if version > VERSION:
            raise ValueError(
                f"this {type(self).__name__} was pickled in format {version}, which is newer than "
                f"this release reads ({VERSION}); upgrade the package"
            )
        if "_model" in attributes:  # a mixture or a detector from before pickles had a version
            learned = {"model": _first_format(attributes.pop("_model"))}
        if learned is not None:
            self._restore(learned)
        getattr(super(), "__setstate__", vars(self).update)(attributes)


def _first_format(part: Any) -> Any:
    """Inner objects as format 1 lays them out. Only their attributes are read."""
    if isinstance(part, np.ndarray):
        return np.array(part)
    if isinstance(part, tuple):
        return [_first_format(item) for item in part]
    if not isinstance(part, dict) and not hasattr(part, "__dict__"):
        return part
    items = part if isinstance(part, dict) else vars(part)
    tree = {str(name): _first_format(value) for name, value in items.items()}
    if "squared_weight" in tree:  # a diagonal component
        tree["scalars"] = np.array([tree["weight"], tree["squared_weight"]])
    return tree | tree.get("fit", {}) | (tree["scatter"] if "vectors" in tree else {})
