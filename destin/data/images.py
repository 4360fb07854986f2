"""The lazy sequence of images that the network reads."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from destin.data import originals
from destin.data.image_format import ImageFormat
from destin.data.limits import CHUNK_BYTES
from destin.data.pixels.appearance import Appearance
from destin.data.pixels.layout import AxisLayout
from destin.data.pixels.polarity import common_polarity, polarities
from destin.data.pixels.resizing import conform
from destin.data.pixels.scaling import Scaling, choose_scaling, rescale
from destin.data.pixels.stores import ArrayStore, Store

_LARGEST_SCALED = 1e15  # times white: the network squares its inputs in float32
_THUMBNAIL_SIDE = 48
_IMAGES_MEASURED = 128


class Images(ABC):
    """Images or clips of one shape, read on demand."""

    format: ImageFormat

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def read(self, indices: ArrayLike) -> np.ndarray:
        """A new C-contiguous float32 array of shape (len(indices), *shape). Thread-safe."""

    @abstractmethod
    def take(self, indices: ArrayLike) -> "Images":
        """A lazy subset with the same format."""

    @property
    def shape(self) -> tuple[int, ...]:
        """(height, width, channels), or (frames, height, width, channels) for clips."""
        return self.format.shape

    def own_shape(self, index: int) -> tuple[int, int]:
        """The height and width that a still image had before it was resized."""
        return self.shape[-3], self.shape[-2]

    def original(self, index: int, shape: tuple[int, int] | None = None) -> np.ndarray:
        """A still image read again from its source, at its own height and width or at `shape`.

        It has the channels and the scale of `read`: float32 (height, width, channels).
        """
        return conform(self.read([index]), (*(shape or self.own_shape(index)), self.shape[-1]))[0]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        if copy is False:
            raise ValueError("lazy images cannot become an array without a copy")
        return self.read(np.arange(len(self))).astype(dtype or np.float32, copy=False)


@dataclass(eq=False, repr=False)
class StoredImages(Images):
    """Rows of a store, arranged, scaled and resized as they are read."""

    name: str
    store: Store
    layout: AxisLayout
    format: ImageFormat
    scaling: Scaling
    invert: bool = False
    subset: np.ndarray | None = None
    has_originals: bool = True  # False where the caller asked for these pixels and no others

    def __len__(self) -> int:
        return len(self.store if self.subset is None else self.subset)

    def __repr__(self) -> str:
        return f"<{len(self)} images of shape {self.shape} from {self.name}>"

    def read(self, indices: ArrayLike) -> np.ndarray:
        rows = self._rows(indices)
        step = max(1, CHUNK_BYTES // math.prod(self.layout.shape))
        if 0 < len(rows) <= step:
            return self._converted(rows)
        images = np.empty((len(rows), *self.shape), np.float32)
        for start in range(0, len(rows), step):  # stored images may be far larger than these
            images[start : start + step] = self._converted(rows[start : start + step])
        return images

    def take(self, indices: ArrayLike) -> "StoredImages":
        return replace(self, subset=self._rows(indices))

    def own_shape(self, index: int) -> tuple[int, int]:
        if not self.has_originals:
            return super().own_shape(index)
        source = self.store.original(self._rows([index])[0])
        return originals.shape_of(source) or (self.layout.shape[-3], self.layout.shape[-2])

    def original(self, index: int, shape: tuple[int, int] | None = None) -> np.ndarray:
        if not self.has_originals:
            return super().original(index, shape)
        rows, shape = self._rows([index]), shape or self.own_shape(index)
        if (source := self.store.original(rows[0])) is None:
            raw = self.layout.arrange(self.store.rows(rows))
        else:
            raw = originals.pixels(source, shape, self.store.dtype)[None]
        scaled = rescale(_native(raw), self.scaling, self.invert)
        return conform(scaled, (*shape, self.shape[-1]))[0]

    def thumbnails(self, count: int) -> np.ndarray:
        """A grid of stored values from up to `count` of the images. Nothing is resampled."""
        rows = self._rows(np.linspace(0, len(self) - 1, min(count, len(self))).astype(np.intp))
        down, across = (max(side // _THUMBNAIL_SIDE, 1) for side in self.layout.shape[-3:-1])
        step, found = max(1, CHUNK_BYTES // self.store.row_bytes), []
        for start in range(0, len(rows), step):
            raw = self.layout.arrange(self.store.rows(rows[start : start + step]))
            found.append(_native(raw[..., ::down, ::across, :].copy()))
        return np.concatenate(found)

    def __getstate__(self) -> dict[str, Any]:
        if self.store.origin is not None:
            return vars(self)
        own = self.store.rows(self._rows(np.arange(len(self))))
        return vars(self) | {"store": ArrayStore(own), "subset": None}

    def _converted(self, rows: np.ndarray) -> np.ndarray:
        raw = _native(self.store.rows(rows))
        images = rescale(self.layout.arrange(raw), self.scaling, self.invert)
        if raw.dtype.kind == "f":
            _check_finite(images, rows, self.name, _LARGEST_SCALED)
        return conform(images, self.shape)

    def _rows(self, indices: ArrayLike) -> np.ndarray:
        """The store's rows for these indices, which count from the end if negative."""
        wanted, count = np.asarray(indices), len(self)
        if wanted.ndim != 1 or (wanted.size and wanted.dtype.kind not in "iu"):
            raise IndexError("indices must be a one-dimensional array of integers")
        if wanted.size and not -count <= int(wanted.min()) <= int(wanted.max()) < count:
            raise IndexError(f"index out of range for {count} images")
        wanted = wanted.astype(np.int64) % max(count, 1)
        return wanted if self.subset is None else self.subset[wanted]


def new_images(name: str, store: Store, layout: AxisLayout, invert: bool = False) -> StoredImages:
    """Images whose format is measured from the store."""
    scaling = measure_scaling(name, store)
    found = ImageFormat(layout.shape, *scaling, channels_first=layout.channels_first)
    images = StoredImages(name, store, layout, found, scaling, invert)
    polarity = common_polarity(polarities(images.read(store.sample_indices())))
    appearance = Appearance.of(rescale(images.thumbnails(_IMAGES_MEASURED), scaling, invert))
    return replace(images, format=replace(found, polarity=polarity, appearance=appearance))


def resized(images: StoredImages, size: tuple[int, int] | None) -> StoredImages:
    """The same images, read at another height and width."""
    *frames, height, width, channels = images.shape
    shape = (*frames, *(size or (height, width)), channels)
    return replace(images, format=replace(images.format, shape=shape))


def without_originals(images: Images) -> Images:
    """The same images, whose present size is their own."""
    return replace(images, has_originals=False) if isinstance(images, StoredImages) else images


def measure_scaling(name: str, store: Store) -> Scaling:
    """The scaling that suits the store. This finds a NaN before any work is done."""
    if store.dtype in (np.uint8, np.bool_):
        return choose_scaling([store.rows(store.sample_indices())])
    return choose_scaling(finite_chunks(name, store))


def finite_chunks(name: str, store: Store) -> Iterator[np.ndarray]:
    """The store's chunks, up to an error that names the first image with NaN or infinity."""
    done = 0
    for block in store.chunks():
        yield _check_finite(block, np.arange(done, done + len(block)), name)
        done += len(block)


def _check_finite(
    block: np.ndarray, indices: np.ndarray, name: str, limit: float = math.inf
) -> np.ndarray:
    if block.dtype.kind == "f" and not np.maximum(block.max(), -block.min()) < limit:
        first = np.argmin((np.abs(block) < limit).reshape(len(block), -1).all(axis=1))
        cause = "NaN" if np.isnan(block[first]).any() else "infinity or a value too large"
        raise ValueError(f"{name}: image {indices[first]} contains {cause}")
    return block


def _native(rows: np.ndarray) -> np.ndarray:
    return rows.astype(rows.dtype.newbyteorder("="), copy=False)
