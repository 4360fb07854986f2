"""All that a detector has learned. Neither class ever changes."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from destin.data import ImageFormat, Images
from destin.detection.eye import Eye
from destin.detection.grids import CELL, pooled
from destin.detection.ledger import Gauge, Ledger, threshold
from destin.detection.nodes import Nodes, Ruler
from destin.progress import Report
from destin.threads import map_chunks, pieces, serial_blas

ROUND_IMAGES = 16  # are in memory together
LEAST_THRESHOLD = 0.5  # where good images are all alike, rounding errors must raise no alarm
FARTHEST = 60_000.0  # distances are kept in float16


@dataclass(frozen=True)
class Knowledge:
    """The eye, and nodes for each of its groups of features."""

    format: ImageFormat
    eye: Eye
    nodes: tuple[Nodes, ...]
    seen: int = 0

    @property
    def grid(self) -> tuple[int, int]:
        return self.format.shape[0] // CELL, self.format.shape[1] // CELL

    def taught(self, groups: Sequence[np.ndarray]) -> "Knowledge":
        """After more images, given each group's features (n, rows, columns, p)."""
        nodes = tuple(map(Nodes.taught, self.nodes, groups))
        return replace(self, nodes=nodes, seen=self.seen + len(groups[0]))

    def rulers(self) -> tuple[Ruler, ...]:
        with serial_blas():
            return tuple(map(Ruler.of, self.nodes))

    def distances(self, rulers: Sequence[Ruler], groups: Sequence[np.ndarray]) -> np.ndarray:
        """One image's maps of distances (2 × groups, rows, columns), slightly blurred."""
        maps = np.concatenate(list(map(Ruler.distances, rulers, groups)))
        return pooled(np.minimum(maps, FARTHEST), *self.grid, self.eye.recipe.blur)


@dataclass(frozen=True)
class Detector:
    """Knowledge and a ledger, with what follows from them for scoring."""

    knowledge: Knowledge
    ledger: Ledger
    rulers: tuple[Ruler, ...]
    gauge: Gauge
    scores: np.ndarray  # of the ledger's rows

    @classmethod
    def of(cls, knowledge: Knowledge, ledger: Ledger) -> "Detector":
        with serial_blas():
            return cls(knowledge, ledger, knowledge.rulers(), *ledger.calibrated())

    @property
    def fair_scores(self) -> np.ndarray:
        return self.scores[self.ledger.fair]

    def using(self, source: Any) -> "Detector":
        """The same detector, which looks for its backbone's weights in this name or module."""
        eye = self.knowledge.eye
        if eye.backbone is None:
            return self
        eye = replace(eye, backbone=eye.backbone.found_at(source))
        return replace(self, knowledge=replace(self.knowledge, eye=eye))

    def threshold(self, rate: float) -> float:
        return max(threshold(self.fair_scores, rate), LEAST_THRESHOLD)

    def oddness(self, groups: Sequence[np.ndarray]) -> np.ndarray:
        """The anomaly map (rows, columns) of one image's features. Its maximum is the score."""
        return self.gauge.oddness(self.knowledge.distances(self.rulers, groups))

    def maps(self, images: Images, report: Report) -> np.ndarray:
        """Anomaly maps (n, rows, columns). Each image goes alone, so its batch has no effect."""
        result = np.empty((len(images), *self.knowledge.grid), np.float32)
        for rows in pieces(len(images), 4 * ROUND_IMAGES):
            report("Scoring", int(rows[0]), len(images))
            result[rows] = self._maps(images.take(rows))
        report("Scoring", len(images), len(images))
        return result

    def recognises(self, images: Images) -> np.ndarray:
        """Which images are in the ledger, and so were trained on."""
        marks = [mark(images.read([index])[0]) for index in range(len(images))]
        return np.isin(marks, self.ledger.marks)

    def _maps(self, images: Images) -> list[np.ndarray]:
        features = self.knowledge.eye.features
        return map_chunks(lambda row: self.oddness(features(images.read(row)[0])), len(images), 1)


def mark(image: np.ndarray) -> int:
    return zlib.crc32(np.ascontiguousarray(image).data)
