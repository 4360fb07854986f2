"""All that a page shows of one model, so that the model itself need not be kept."""

from collections import deque
from dataclasses import dataclass

import numpy as np
from matplotlib import colormaps

from destin.data import Split, stratified_indices
from destin.hierarchy.network import Network
from destin.report.centroids import centroid_picture
from destin.report.drawing import Tile, sheet, visible
from destin.training.model import Model

EXAMPLES = 6
BELIEF_COLUMNS = 16


@dataclass(frozen=True)
class Portrait:
    """Two PNG pictures, and the model's labels for the test images."""

    centroids: bytes | None  # a backbone has neither picture
    beliefs: bytes | None
    predicted: np.ndarray | None

    @classmethod
    def of(cls, model: Model, test: Split | None, predicted: np.ndarray | None) -> "Portrait":
        if model.is_pretrained:
            return cls(None, None, predicted)
        beliefs = belief_picture(model.network, _examples(test)) if test else None
        return cls(centroid_picture(model.network.layers[0]), beliefs, predicted)


def _examples(split: Split) -> np.ndarray:
    """A few images, of different classes where there are any."""
    kinds = np.zeros(len(split.images)) if split.labels is None else split.labels
    return split.images.read(stratified_indices(kinds, min(EXAMPLES, len(kinds)), 0))


def belief_picture(network: Network, images: np.ndarray) -> bytes:
    """One row for each image: where each layer's most varied centroids are believed, at the end."""
    beliefs = deque(network.run(images), maxlen=1)[0].beliefs
    shown = images[:, -1] if network.design.clips else images
    rows: list[list[Tile]] = [[visible(image)] for image in shown]
    names = {0: "input"}
    for number, maps in enumerate(beliefs, 1):
        names[len(rows[0]) + 1] = f"layer {number}"
        variety = maps.var(axis=3).mean(axis=(1, 2))  # between images, so borders do not count
        varied = np.argsort(-variety)[: max(BELIEF_COLUMNS // len(beliefs), 2)]
        shades = np.sqrt(maps[varied] / (maps[varied].max() or 1))
        for row, tiles in zip(rows, shades.transpose(3, 0, 1, 2), strict=True):
            row += [None, *colormaps["magma"](tiles)[..., :3]]
    return sheet(rows, column_names=names)
