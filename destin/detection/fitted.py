"""All that a detector has learned. Neither class ever changes."""

import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from destin.data import ImageFormat, Images
from destin.detection.calibration import CalibrationSet, ScoreNormaliser, suspects
from destin.detection.cells import CellNodes, MahalanobisScorer
from destin.detection.features import FeatureExtractor
from destin.detection.grids import CELL, pooled
from destin.detection.scored import ScoredImage
from destin.progress import Report
from destin.threads import map_chunks, pieces, serial_blas
from seqshrink.toolkit import conservative_rate, threshold

ROUND_IMAGES = 16  # are in memory together
LEAST_THRESHOLD = 0.5  # where good images are all alike, rounding errors must raise no alarm
FARTHEST = 60_000.0  # distances are kept in float16


@dataclass(frozen=True)
class FittedState:
    """The extractor, and nodes for each of its groups of features."""

    format: ImageFormat
    extractor: FeatureExtractor
    nodes: tuple[CellNodes, ...]
    seen: int = 0

    @property
    def grid(self) -> tuple[int, int]:
        return self.format.shape[0] // CELL, self.format.shape[1] // CELL

    def updated(self, groups: Sequence[np.ndarray]) -> "FittedState":
        """After more images, given each group's features (n, rows, columns, p)."""
        nodes = tuple(map(CellNodes.updated, self.nodes, groups))
        return replace(self, nodes=nodes, seen=self.seen + len(groups[0]))

    def scorers(self) -> tuple[MahalanobisScorer, ...]:
        with serial_blas():
            return tuple(map(MahalanobisScorer.of, self.nodes))

    def distances(
        self, scorers: Sequence[MahalanobisScorer], groups: Sequence[np.ndarray]
    ) -> np.ndarray:
        """One image's maps of distances (2 × groups, rows, columns), slightly blurred."""
        maps = np.concatenate(list(map(MahalanobisScorer.distances, scorers, groups)))
        return pooled(np.minimum(maps, FARTHEST), *self.grid, self.extractor.config.blur)


@dataclass(frozen=True)
class FittedDetector:
    """The fitted state and its calibration set, with what follows from them for scoring."""

    state: FittedState
    calibration: CalibrationSet
    scorers: tuple[MahalanobisScorer, ...]
    normaliser: ScoreNormaliser
    scores: np.ndarray  # of the calibration's rows

    @classmethod
    def of(cls, state: FittedState, calibration: CalibrationSet) -> "FittedDetector":
        with serial_blas():
            return cls(state, calibration, state.scorers(), *calibration.calibrated())

    @property
    def fair_scores(self) -> np.ndarray:
        return self.scores[self.calibration.fair]

    def using(self, source: Any) -> "FittedDetector":
        """The same detector, which looks for its backbone's weights in this name or module."""
        extractor = self.state.extractor
        if extractor.backbone is None:
            return self
        extractor = replace(extractor, backbone=extractor.backbone.found_at(source))
        return replace(self, state=replace(self.state, extractor=extractor))

    def threshold(self, rate: float) -> float:
        """A suspect never sets it: one defect among good images would let lesser ones pass."""
        scores = self.fair_scores
        found = float(threshold(scores, conservative_rate(rate, len(scores))))
        return max(min(found, scores[~suspects(scores, scores)].max()), LEAST_THRESHOLD)

    def anomaly_map(self, groups: Sequence[np.ndarray]) -> np.ndarray:
        """The anomaly map (rows, columns) of one image's features. Its maximum is the score."""
        return self.normaliser.anomaly_map(self.state.distances(self.scorers, groups))

    def scored(self, images: Images, report: Report) -> Iterator[ScoredImage]:
        """Each image goes alone, so its batch has no effect."""
        for rows in pieces(len(images), 4 * ROUND_IMAGES):
            report("Scoring", int(rows[0]), len(images))
            yield from (ScoredImage(cells) for cells in self._maps(images.take(rows)))
        report("Scoring", len(images), len(images))

    def maps(self, images: Images, report: Report) -> np.ndarray:
        return np.stack([image.cells for image in self.scored(images, report)])

    def recognises(self, images: Images) -> np.ndarray:
        """Which images are in the calibration, and so were trained on."""
        marks = [mark(images.read([index])[0]) for index in range(len(images))]
        return np.isin(marks, self.calibration.marks)

    def _maps(self, images: Images) -> list[np.ndarray]:
        features = self.state.extractor.features
        return map_chunks(
            lambda row: self.anomaly_map(features(images.read(row)[0])), len(images), 1
        )


def mark(image: np.ndarray) -> int:
    return zlib.crc32(np.ascontiguousarray(image).data)
