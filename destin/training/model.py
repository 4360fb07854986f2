"""A model: the network, the format of its images and, once it has seen labels, a read-out."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from destin.data import ImageFormat, Images
from destin.hierarchy import learning
from destin.hierarchy.augmentations import View, views
from destin.hierarchy.network import Network, round_size
from destin.readouts import readout_of
from destin.readouts.labelled_rows import LabelledRows
from destin.readouts.protocol import Encoder, Familiar, Predictor, Readout, Statistics, softmax
from destin.threads import map_chunks, pieces
from destin.training.pretrained import TASK_IMAGES, Pretrained

BATCH = 128  # images that a thread reads and encodes at once
# The fields' names in pickles of earlier releases.
_PICKLED_AS = {"expansion": "encoder", "readout": "predictor", "tally": "statistics"}


@dataclass(frozen=True)
class Model:
    """The parts are filled in from first to last as training goes on. A model never changes."""

    format: ImageFormat
    network: Network
    encoder: Encoder | None = None
    classes: np.ndarray | None = None
    statistics: Statistics | None = None  # a predict-only model has none
    predictor: Predictor | None = None
    offsets: np.ndarray | None = None  # to the predictor's logits, from `class_weight`

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({_PICKLED_AS.get(name, name): part for name, part in state.items()})

    @property
    def readout(self) -> Readout:
        return readout_of(self.network.design)

    @property
    def is_pretrained(self) -> bool:
        return isinstance(self.network, Pretrained)

    @property
    def predict_only(self) -> bool:
        return self.predictor is not None and self.statistics is None

    @property
    def sums(self) -> Statistics | None:
        """The read-out's own statistics, also while the model keeps its labelled rows."""
        kept = self.statistics
        if not isinstance(kept, LabelledRows):
            return kept
        return self.readout.statistics(
            self.network, kept.rows, kept.classes, kept.class_count, kept.signatures
        )

    @property
    def batch(self) -> int:
        return TASK_IMAGES if self.is_pretrained else min(BATCH, 8 * self.network.chunk)

    def shards(self, images: Images, size: int) -> list[Images]:
        """The images in tasks of this size. A backbone is so slow that its tasks are one batch."""
        if isinstance(self.network, Pretrained):
            images, size = self.network.photographs(images), self.batch
        return [images.take(rows) for rows in pieces(len(images), size)]

    def with_backbone_at(self, source: Any) -> "Model":
        """The same model, whose backbone's weights are now this name, path or module."""
        if source is None or not isinstance(network := self.network, Pretrained):
            return self
        return replace(self, network=replace(network, backbone=network.backbone.found_at(source)))

    def hierarchy_alone(self, **changes: Any) -> "Model":
        """The model without its read-out, and with these changes to the next one's settings."""
        design = replace(self.network.design, **changes)
        return Model(self.format, replace(self.network, design=design))

    def features(self, images: Images) -> np.ndarray:
        """Pooled beliefs, (n, features)."""
        itself = views(None)
        return self._through(images, itself, sum(self.network.blocks), lambda features: features[0])

    def features_by_view(self, images: Images) -> np.ndarray:
        """(n, views, features)."""
        shape = len(self._views), sum(self.network.blocks)
        return self._through(images, self._views, math.prod(shape), np.hstack).reshape(-1, *shape)

    def encoder_inputs(self, images: Images) -> np.ndarray:
        """The features to which an encoder is fitted."""
        width = sum(self.network.blocks)
        if self.network.design.merges_views:
            return self._through(images, self._views, width, lambda views: np.mean(views, axis=0))
        return self.features(images)

    def encoded(self, images: Images) -> np.ndarray:
        """The read-out's rows."""
        assert self.encoder is not None
        return self._through(images, self._views, self.encoder.width, self._rows)

    def probabilities(self, images: Images) -> np.ndarray:
        assert self.classes is not None
        return self._decided(images, len(self.classes), self._probabilities)

    def verdicts(self, images: Images) -> np.ndarray:
        """The probabilities, and each image's familiarity in one more column."""
        predictor = self.predictor
        assert self.classes is not None and isinstance(predictor, Familiar)

        def decide(rows: np.ndarray) -> np.ndarray:
            return np.column_stack([self._probabilities(rows), predictor.familiarity(rows)])

        return self._decided(images, len(self.classes) + 1, decide)

    def log_likelihood(self, images: Images) -> float:
        """The mean log-density of first-layer patches, or NaN if all of them are blank."""
        if self.is_pretrained:
            raise ValueError("a model with a backbone has no patch nodes, and so no likelihood")
        batches = pieces(len(images), round_size(images.shape))
        parts = [learning.log_likelihood(self.network, images.read(batch)) for batch in batches]
        total, count = np.sum(parts, axis=0)
        return float(total / count) if count else np.nan

    @property
    def _views(self) -> tuple[View, ...]:
        return views(self.network.design.augment)

    def _rows(self, features: list[np.ndarray]) -> np.ndarray:
        """The read-out's rows, from the features of each view."""
        assert self.encoder is not None
        if self.network.design.merges_views:
            return self.encoder.apply(np.mean(features, axis=0))
        rows = [self.encoder.apply(part) for part in features]
        return rows[0] if len(rows) == 1 else np.mean(rows, axis=0)

    def _probabilities(self, rows: np.ndarray) -> np.ndarray:
        assert self.predictor is not None
        logits = self.predictor.logits(rows)
        return softmax(logits if self.offsets is None else logits + self.offsets)

    def _decided(
        self, images: Images, width: int, decide: Callable[[np.ndarray], np.ndarray]
    ) -> np.ndarray:
        return self._through(
            images, self._views, width, lambda features: decide(self._rows(features)), np.float64
        )

    def _through(
        self,
        images: Images,
        seen_as: tuple[View, ...],
        width: int,
        finish: Callable[[list[np.ndarray]], np.ndarray],
        dtype: type = np.float32,
    ) -> np.ndarray:
        """Run each view through the network, then `finish`, on all cores and in bounded chunks."""
        out: np.ndarray = np.empty((len(images), width), dtype)
        chunk, most = self.network.chunk, round_size(images.shape)
        if self.network.design.max_side:  # the chunk is sized for images that are already reduced
            chunk = min(chunk, most)

        def chunks(batch: np.ndarray) -> Iterator[np.ndarray]:
            for rows in pieces(len(batch), max(most // chunk, 1) * chunk):
                block = images.read(batch[rows])
                yield from np.split(block, range(chunk, len(block), chunk))

        def features(batch: np.ndarray) -> list[np.ndarray]:
            if isinstance(self.network, Pretrained):
                return self.network.embed(images, batch, seen_as)
            found = [[self.network.features(view(x)) for view in seen_as] for x in chunks(batch)]
            return [np.vstack(parts) for parts in zip(*found, strict=True)]

        def run(batch: np.ndarray) -> None:
            out[batch[0] : batch[-1] + 1] = results = finish(features(batch))
            if len(bad := batch[~np.isfinite(results).all(axis=1)]):
                raise ValueError(
                    f"image {bad[0]} gives no finite result: its values are far beyond those that "
                    "the model learned from, or the model is damaged"
                )

        map_chunks(run, len(images), self.batch)
        return out
