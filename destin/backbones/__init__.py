"""Pretrained networks as features. Nothing here imports torch until a backbone is used."""

import os
import threading
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from destin.backbones.taps import Tapped

INSTALL = "pip install timm torchvision transformers"
_KEPT = 2  # networks stay loaded, outside any model, so that models stay small and unchanged

_loaded: dict[tuple[str, tuple[int, int]], "Tapped"] = {}
_loading = threading.Lock()


@dataclass(frozen=True)
class Backbone:
    """A network's name, a digest of its weights, and where to get it: a name, path or module."""

    name: str
    digest: str
    source: Any = field(compare=False)  # None if a model file was made with a module

    @classmethod
    def of(cls, source: Any, shape: tuple[int, int]) -> "Backbone":
        """Load a network, and find its maps for images of this height and width."""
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
            return cls(name, _load(name, source, shape).digest, source)

    @property
    def is_named(self) -> bool:
        return isinstance(self.source, str)

    def found_at(self, source: Any) -> "Backbone":
        """The same weights, to be looked for elsewhere."""
        if not isinstance(source, str | os.PathLike):
            return replace(self, source=source)
        return replace(self, name=_located(source), source=_located(source))

    def maps(self, image: np.ndarray) -> list[np.ndarray]:
        """The network's maps (channels, rows, columns) of one image (height, width, channels)."""
        return self.network((image.shape[0], image.shape[1]))(image)

    def network(self, shape: tuple[int, int]) -> "Tapped":
        with _loading:
            if found := _loaded.get((self.digest, shape)):
                return found
            if self.source is None:
                raise ValueError(
                    f"this detector's backbone was given as a module, {self.name}, which its file "
                    "does not hold; in Python, pass it again with set_params(backbone=module)"
                )
            found = _load(self.name, self.source, shape)
        if found.digest != self.digest:
            raise ValueError(
                f"this detector learned with other weights than the backbone {self.name} now "
                "has; give it the same ones, or train it again"
            )
        return found


def _located(source: str | os.PathLike[str]) -> str:
    """A name as it is, and a path so that it holds from any folder."""
    path = Path(source)
    return str(path.absolute()) if source and path.exists() else os.fspath(source)


def _load(name: str, source: Any, shape: tuple[int, int]) -> "Tapped":
    try:
        from destin.backbones.sources import network_from
        from destin.backbones.taps import Tapped

        tapped = Tapped(network_from(source), name, shape)
    except ModuleNotFoundError as error:
        raise ImportError(
            f"the backbone {name} needs the package {str(error.name).split('.')[0]}; "
            f"install it with {INSTALL}"
        ) from error
    _loaded[tapped.digest, shape] = tapped
    while len(_loaded) > _KEPT:
        del _loaded[next(iter(_loaded))]
    return tapped
