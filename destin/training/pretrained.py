"""A pretrained network in the hierarchy's place: it learns nothing, and embeds each image."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from destin.backbones import Backbone
from destin.backbones.preprocessing import Preprocessing
from destin.data import ImageFormat, Images
from destin.data.derived import Held
from destin.hierarchy.augmentations import View
from destin.hierarchy.network import Network
from destin.hierarchy.spec import Design
from destin.threads import pieces

FORWARD_IMAGES = 16  # in one pass; on a CPU more are no faster, and take more memory
TASK_IMAGES = 32  # between two steps of progress


@dataclass(frozen=True)
class Pretrained(Network):
    """A `Network` without layers, whose features are a backbone's embeddings."""

    backbone: Backbone = field(kw_only=True)
    width: int = field(kw_only=True)

    @classmethod
    def of(
        cls, design: Design, seed: int, source: Any, size: tuple[int, int] | None
    ) -> "Pretrained":
        """Load the network. With `size`, its input has that height and width."""
        backbone = Backbone.of(source)
        preprocessing = backbone.preprocessing or Preprocessing()
        backbone = replace(backbone, preprocessing=preprocessing.at(size or preprocessing.crop))
        blank = np.zeros((1, *(size or preprocessing.crop), 3), np.float32)
        return cls(design, (), seed, backbone=backbone, width=backbone.embeddings(blank).shape[1])

    @property
    def maps(self) -> list[tuple[int, int]]:
        return [(self.width, 1)]

    @property
    def preprocessing(self) -> Preprocessing:
        assert self.backbone.preprocessing is not None
        return self.backbone.preprocessing

    @property
    def chunk(self) -> int:
        return FORWARD_IMAGES

    def features(self, images: np.ndarray) -> np.ndarray:
        return self.backbone.embeddings(images)

    def photographs(self, images: Images) -> "BackboneImages":
        if isinstance(images, BackboneImages):
            return images
        return BackboneImages(images, self.preprocessing)

    def embed(self, images: Images, batch: np.ndarray, seen_as: Sequence[View]) -> list[np.ndarray]:
        """Each view's features of some of the images."""
        photographs = self.photographs(images)
        if photographs.embeddings is not None:
            return list(photographs.embeddings[batch].swapaxes(0, 1))
        chunks = (photographs.crops(batch[rows]) for rows in pieces(len(batch), FORWARD_IMAGES))
        found = [[self.features(view(chunk)) for view in seen_as] for chunk in chunks]
        return [np.vstack(parts) for parts in zip(*found, strict=True)]


@dataclass(eq=False)
class BackboneImages(Images):
    """Images that a backbone reads at their own sizes. `read` gives small copies, for reports."""

    images: Images
    preprocessing: Preprocessing | None  # None where `images` are the crops themselves
    embeddings: np.ndarray | None = None  # (images, views, width), if they are known already

    @property
    def format(self) -> ImageFormat:  # type: ignore[override]
        return self.images.format

    def __len__(self) -> int:
        return len(self.images)

    def read(self, indices: ArrayLike) -> np.ndarray:
        return self.images.read(indices)

    def take(self, indices: ArrayLike) -> "BackboneImages":
        known = None if self.embeddings is None else self.embeddings[np.asarray(indices, np.intp)]
        return BackboneImages(self.images.take(indices), self.preprocessing, known)

    def crops(self, indices: np.ndarray) -> np.ndarray:
        """What the network's own preprocessing makes of these images, before it standardises."""
        if self.preprocessing is None:
            return self.images.read(indices)
        return np.stack([self.preprocessing.read(self.images, index) for index in indices])

    def __reduce__(self) -> tuple[Any, ...]:
        """Images in memory would reach a worker as their small copies, so they go as crops."""
        store = getattr(self.images, "store", None)
        if self.embeddings is not None or not (store and store.originals and not store.origin):
            return BackboneImages, (self.images, self.preprocessing, self.embeddings)
        crops = self.crops(np.arange(len(self)))
        return BackboneImages, (Held(crops, replace(self.format, shape=crops.shape[1:])), None)
