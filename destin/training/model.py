"""A model: the hierarchy, the format of its images and, once it has seen labels, a read-out."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from destin.data import ImageFormat, Images
from destin.hierarchy.augmentations import View, views
from destin.hierarchy.network import Network, round_size
from destin.readouts.landmarks import Expansion
from destin.readouts.ridge import Readout, Tally
from destin.threads import map_chunks, pieces

BATCH = 128  # images that a thread reads and expands at once


@dataclass(frozen=True)
class Model:
    """The parts are filled in from first to last as training goes on. A model never changes."""

    format: ImageFormat
    network: Network
    expansion: Expansion | None = None
    classes: np.ndarray | None = None
    tally: Tally | None = None
    readout: Readout | None = None

    def features(self, images: Images) -> np.ndarray:
        """Pooled beliefs, (n, features)."""
        itself = views(None)
        return self._through(images, itself, sum(self.network.blocks), lambda features: features[0])

    def expanded(self, images: Images) -> np.ndarray:
        """The read-out's inputs."""
        assert self.expansion is not None
        return self._through(images, self._views, self.expansion.width, self._rows)

    def probabilities(self, images: Images) -> np.ndarray:
        readout = self.readout
        assert readout is not None

        def finish(features: list[np.ndarray]) -> np.ndarray:
            return readout.probabilities(self._rows(features))

        return self._through(images, self._views, readout.weights.shape[1], finish, np.float64)

    def log_likelihood(self, images: Images) -> float:
        """The mean log-density of first-layer patches, or NaN if all of them are blank."""
        batches = pieces(len(images), round_size(images.shape))
        parts = [self.network.log_likelihood(images.read(batch)) for batch in batches]
        total, count = np.sum(parts, axis=0)
        return float(total / count) if count else np.nan

    @property
    def _views(self) -> tuple[View, ...]:
        return views(self.network.design.augment)

    def _rows(self, features: list[np.ndarray]) -> np.ndarray:
        """The read-out's inputs, from the features of each view."""
        assert self.expansion is not None
        rows = [self.expansion.apply(part) for part in features]
        return rows[0] if len(rows) == 1 else np.mean(rows, axis=0)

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
        chunk = self.network.chunk

        def run(batch: np.ndarray) -> None:
            chunks = (images.read(batch[part]) for part in pieces(len(batch), chunk))
            found = [[self.network.features(view(part)) for view in seen_as] for part in chunks]
            out[batch] = finish([np.vstack(parts) for parts in zip(*found, strict=True)])
            if len(bad := batch[~np.isfinite(out[batch]).all(axis=1)]):
                raise ValueError(
                    f"image {bad[0]} gives no finite result: its values are far beyond those that "
                    "the model learned from, or the model is damaged"
                )

        map_chunks(run, len(images), min(BATCH, 8 * chunk))
        return out
