"""From what a caller passes as X to the images that a network reads."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from PIL import Image

from destin.data import ImageFormat, Images, Split, as_images
from destin.data.images import StoredImages
from destin.data.options import Size
from destin.data.pixels.appearance import Appearance
from destin.data.pixels.scaling import rescale
from destin.data.python.samples import image_and_label, is_indexed, is_torch, to_numpy
from destin.threads import pieces
from destin.training.model import Model
from destin.training.pretrained import BackboneImages, Pretrained

SMALL_COPY = 64  # the side at which pictures of any sizes are listed, beside their originals
_CHECKED_IMAGES = 16
_MEASURED_AT_ONCE = 512

Opened = tuple[Images, np.ndarray | None]  # the images, and any labels that came with them


def images_in(X: Any, **options: Any) -> Opened:
    """`as_images`, which also takes a split of an opened data set."""
    if isinstance(X, Split):
        return as_images(X.images, **options)[0], X.labels
    return as_images(X, **options)


def images_for(model: Model, X: Any, size: Size | None = None) -> Opened:
    """More images for a model, in the format of its first ones."""
    if isinstance(model.network, Pretrained):
        return photographs_in(X, model.network, model.format)
    return images_in(X, like=model.format, size=size)


def photographs_in(X: Any, network: Pretrained, like: ImageFormat | None = None) -> Opened:
    """Images of any sizes, which a backbone can read again in their full detail."""
    is_dataset = any(is_torch(X, "utils", "data", kind) for kind in ("Dataset", "DataLoader"))
    size: Any = like and like.shape[:2]
    if is_dataset and not is_indexed(X):  # it can be read only once
        size = network.preprocessing.resize
        like = like and replace(like, shape=(*size, like.shape[2]))
    elif is_dataset or isinstance(X, list | tuple) or getattr(X, "ndim", 0) == 1:
        size = size or SMALL_COPY
    images, labels = images_in(X, like=like, size=size)
    if is_dataset and is_indexed(X) and isinstance(images, StoredImages):
        images.store.originals = _Pictures(X)
    if images.shape[-1] not in (1, 3):
        raise ValueError(f"a backbone takes grey or colour images, not {images.shape[-1]} channels")
    if not like and images.read(np.arange(min(len(images), _CHECKED_IMAGES))).min() < -0.5:
        warnings.warn(
            "the images look standardised, but a backbone standardises them in its own way; give "
            "it plain pixels, in 0..1 or 0..255",
            stacklevel=2,
        )
    return network.photographs(images), labels


def having_seen(model: Model, images: Images) -> Model:
    """The model whose range of brightness and colour covers these images, such as a new class's."""
    stored = images.images if isinstance(images, BackboneImages) else images
    if (appearance := model.format.appearance) is None or not isinstance(stored, StoredImages):
        return model
    for rows in pieces(len(stored), _MEASURED_AT_ONCE):
        values = rescale(stored.take(rows).thumbnails(len(rows)), stored.scaling, stored.invert)
        appearance = appearance.widened(Appearance.of(values))
    return replace(model, format=replace(model.format, appearance=appearance))


@dataclass(frozen=True)
class _Pictures(Sequence[Any]):
    """The images of a torch Dataset."""

    dataset: Any

    def __len__(self) -> int:
        return len(self.dataset)

    def __getitem__(self, index: Any) -> Any:
        image = image_and_label(self.dataset[int(index)])[0]
        return image if isinstance(image, Image.Image) else to_numpy(image)
