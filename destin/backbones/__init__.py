"""Pretrained networks as features. Nothing here imports torch until a backbone is used."""

import os
import threading
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from destin.backbones.preprocessing import Preprocessing

if TYPE_CHECKING:
    from destin.backbones.loaded import Loaded
    from destin.backbones.taps import Taps

INSTALL = "pip install timm torchvision transformers"
_KEPT = 2  # networks stay loaded, outside any model, so that models stay small and unchanged

_loaded: dict[str, "Loaded"] = {}  # by digest
_loading = threading.Lock()


@dataclass(frozen=True)
class Backbone:
    """A network's name, a digest of its weights, and where to get it: a name, path or module.

    A model keeps the preprocessing too, since a copy of the weights may come without it.
    """

    name: str
    digest: str
    source: Any = field(compare=False)  # None if a model file was made with a module
    preprocessing: Preprocessing | None = None  # None in earlier releases; see `FormerTaps`

    @classmethod
    def of(cls, source: Any, shape: tuple[int, int] | None = None) -> "Backbone":
        """Load a network. With `shape`, check that it gives maps of images of that size."""
        if isinstance(source, str | os.PathLike):
            source = name = _located(source)
        elif hasattr(source, "named_modules"):
            name = f"{type(source).__module__}.{type(source).__qualname__}"
        else:
            raise ValueError(
                "backbone must be None, a name such as 'timm/resnet18.a1_in1k', a path or a "
                f"torch module; got {source!r:.60}"
            )
        with _loading:
            loaded = _load(name, source)
        backbone = cls(name, loaded.digest, source, loaded.source.preprocessing)
        if shape:
            backbone.network(shape)
        return backbone

    @property
    def is_named(self) -> bool:
        return isinstance(self.source, str)

    def found_at(self, source: Any) -> "Backbone":
        """The same weights, to be looked for elsewhere."""
        if not isinstance(source, str | os.PathLike):
            return replace(self, source=source)
        return replace(self, name=_located(source), source=_located(source))

    def maps(self, image: np.ndarray, scale: float = 1) -> list[np.ndarray]:
        """The network's maps (channels, rows, columns) of one image (height, width, channels).

        For a plain transformer, which gives one map, the image is first enlarged by `scale`.
        """
        loaded, shape = self.load(), (image.shape[0], image.shape[1])
        with loaded.lock:
            return loaded.taps(self.preprocessing, shape, scale)(image)

    def is_transformer(self, shape: tuple[int, int]) -> bool:
        """Whether `maps` gives one map of patch tokens."""
        return self.network(shape).is_transformer

    def network(self, shape: tuple[int, int]) -> "Taps":
        loaded = self.load()
        with loaded.lock:
            return loaded.taps(self.preprocessing, shape, 1)

    def embeddings(self, images: np.ndarray) -> np.ndarray:
        """A row of unit length for each image that `preprocessing` has read."""
        assert self.preprocessing is not None
        loaded, batch = self.load(), self.preprocessing.standardised(images)
        with loaded.lock:
            return loaded.embedder(self.preprocessing.crop)(batch)

    def load(self) -> "Loaded":
        """The network, which must have the weights that the model learned with."""
        with _loading:
            if found := _loaded.get(self.digest):
                return found
            if self.source is None:
                raise ValueError(
                    f"this model's backbone was given as a module, {self.name}, which its file "
                    "does not hold; in Python, pass it again with set_params(backbone=module)"
                )
            found = _load(self.name, self.source)
            if self.preprocessing is None and found.source.has_random_pooler:
                warnings.warn(
                    f"the weights of {self.name} cannot be checked: an earlier release saved this "
                    "model with a digest that included an unused, random layer",
                    stacklevel=2,
                )
            elif self.digest not in (found.digest, found.former_digest):
                raise ValueError(
                    f"this model learned with other weights than the backbone {self.name} now "
                    "has; give it the same ones, or train it again"
                )
            _loaded[self.digest] = _loaded.pop(found.digest)
            return found

    def state(self) -> dict[str, Any]:
        """What a model file holds: no weights."""
        tree: dict[str, Any] = {"name": self.name, "digest": self.digest, "named": self.is_named}
        return tree | ({"preprocessing": self.preprocessing.state()} if self.preprocessing else {})

    @classmethod
    def from_state(cls, tree: Mapping[str, Any]) -> "Backbone":
        name, saved = str(tree["name"]), tree.get("preprocessing")
        preprocessing = Preprocessing.from_state(saved) if saved else None
        return cls(name, str(tree["digest"]), name if tree["named"] else None, preprocessing)


def _located(source: str | os.PathLike[str]) -> str:
    """A name as it is, and a path so that it holds from any folder."""
    path = Path(os.path.expanduser(source))  # noqa: PTH111 (Path's raises for an unknown user)
    return str(path.absolute()) if source and path.exists() else os.fspath(source)


def _load(name: str, source: Any) -> "Loaded":
    if isinstance(source, str) and not Path(source).is_absolute():  # a file may have changed
        for loaded in _loaded.values():
            if loaded.name == name:
                return loaded
    try:
        from destin.backbones.loaded import Loaded
        from destin.backbones.sources import source_of

        loaded = Loaded(source_of(source), name)
    except ModuleNotFoundError as error:
        raise ImportError(
            f"the backbone {name} needs the package {str(error.name).split('.')[0]}; "
            f"install it with {INSTALL}"
        ) from error
    _loaded.pop(loaded.digest, None)
    _loaded[loaded.digest] = loaded
    while len(_loaded) > _KEPT:
        del _loaded[next(iter(_loaded))]
    return loaded
