"""A model: the hierarchy, the format of its images and, once it has seen labels, a read-out."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from destin.data import ImageFormat, Images
from destin.landmarks import Expansion
from destin.network import Network, round_size
from destin.parallel import map_chunks, pieces
from destin.readout import Readout, Tally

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
        return self._through(images, sum(self.network.blocks), lambda features: features)

    def expanded(self, images: Images) -> np.ndarray:
        """The read-out's inputs."""
        assert self.expansion is not None
        return self._through(images, self.expansion.width, self.expansion.apply)

    def probabilities(self, images: Images) -> np.ndarray:
        expansion, readout = self.expansion, self.readout
        assert expansion is not None and readout is not None

        def finish(features: np.ndarray) -> np.ndarray:
            return readout.probabilities(expansion.apply(features))

        return self._through(images, readout.weights.shape[1], finish, np.float64)

    def log_likelihood(self, images: Images) -> float:
        """The mean log-density of first-layer patches, or NaN if all of them are blank."""
        batches = pieces(len(images), round_size(images.shape))
        parts = [self.network.log_likelihood(images.read(batch)) for batch in batches]
        total, count = np.sum(parts, axis=0)
        return float(total / count) if count else np.nan

    def _through(
        self,
        images: Images,
        width: int,
        finish: Callable[[np.ndarray], np.ndarray],
        dtype: type = np.float32,
    ) -> np.ndarray:
        """Run the images through the network and `finish`, on all cores, in bounded chunks."""
        out: np.ndarray = np.empty((len(images), width), dtype)
        chunk = self.network.chunk

        def run(batch: np.ndarray) -> None:
            chunks = (images.read(batch[part]) for part in pieces(len(batch), chunk))
            out[batch] = finish(np.vstack([self.network.features(part) for part in chunks]))
            if len(bad := batch[~np.isfinite(out[batch]).all(axis=1)]):
                raise ValueError(
                    f"image {bad[0]} gives no finite result: its values are far beyond those that "
                    "the model learned from, or the model is damaged"
                )

        map_chunks(run, len(images), min(BATCH, 8 * chunk))
        return out
