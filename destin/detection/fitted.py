"""All that a detector has learned. No class here ever changes."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from destin.data import ImageFormat, Images
from destin.detection import parents
from destin.detection.alignment import Pose
from destin.detection.calibration import CalibrationSet, HeldOutScores
from destin.detection.cells import CellNodes, MahalanobisScorer
from destin.detection.features import FeatureExtractor
from destin.detection.folds import mark
from destin.detection.grids import CELL, pooled
from destin.detection.normaliser import MapLayout, combined
from destin.detection.parents import Parents
from destin.detection.preprocessing import Preprocessor, View
from destin.detection.scored import ScoredImage
from destin.progress import Report
from destin.threads import map_chunks, pieces, serial_blas

ROUND_IMAGES = 24  # are in memory together
FARTHEST = 60_000.0  # distances are kept in float16


class Description(NamedTuple):
    """What the nodes read of one image."""

    groups: Sequence[np.ndarray]  # each group's features (rows, columns, p)
    beliefs: np.ndarray  # the parents' inputs
    weights: np.ndarray  # of the cells
    pose: Pose


@dataclass(frozen=True)
class FittedState:
    """The steps from a photograph to its features, nodes for each group of those, and parents."""

    format: ImageFormat
    preprocessor: Preprocessor
    extractor: FeatureExtractor
    nodes: tuple[CellNodes, ...]
    parents: Parents | None = None
    seen: int = 0

    @property
    def grid(self) -> tuple[int, int]:
        return self.format.shape[0] // CELL, self.format.shape[1] // CELL

    @property
    def layout(self) -> MapLayout:
        tiled = self.preprocessor.zoom > 1
        layers = {"cells": 2 * (len(self.nodes) - tiled)} | ({"tiles": 2} if tiled else {})
        layers |= dict.fromkeys(parents.LAYERS if self.parents else (), 1)
        own = [index != 1 or not self.extractor.backbone for index in range(len(self.nodes))]
        levelled = np.repeat(own, 2).tolist() + [False] * (sum(layers.values()) - 2 * len(own))
        return MapLayout(layers, self.extractor.config.relative, tuple(levelled))

    def describe(self, view: View) -> Description:
        groups = self.extractor.features(view)
        beliefs = self.parents.inputs(groups) if self.parents else np.empty((0, 0), np.float32)
        return Description(groups, beliefs, view.weights, view.pose)

    def updated(self, images: Sequence[Description]) -> "FittedState":
        groups = map(np.stack, zip(*(image.groups for image in images), strict=True))
        return replace(
            self,
            nodes=tuple(map(CellNodes.updated, self.nodes, groups)),
            parents=self.parents and self.parents.updated(np.stack([i.beliefs for i in images])),
            seen=self.seen + len(images),
        )

    def merged(self, other: "FittedState") -> "FittedState":
        """With the images of a state that has the same features and centres."""
        return replace(
            self,
            nodes=tuple(map(CellNodes.merged, self.nodes, other.nodes)),
            parents=self.parents and other.parents and self.parents.merged(other.parents),
            seen=self.seen + other.seen,
        )

    def emptied(self) -> "FittedState":
        """As it was before its first image."""
        nodes = tuple(map(CellNodes.emptied, self.nodes))
        return replace(self, nodes=nodes, parents=self.parents and self.parents.emptied(), seen=0)

    def using(self, source: Any) -> "FittedState":
        """The same state, which looks for its backbone's weights in this name or module."""
        if (backbone := self.extractor.backbone) is None:
            return self
        return replace(self, extractor=replace(self.extractor, backbone=backbone.found_at(source)))

    def scorers(self) -> tuple[MahalanobisScorer, ...]:
        with serial_blas():
            return tuple(MahalanobisScorer.of(nodes, self.extractor.config) for nodes in self.nodes)

    def distances(self, scorers: Sequence[MahalanobisScorer], image: Description) -> np.ndarray:
        """One image's maps (maps, rows, columns), as `layout` orders them.

        They are slightly blurred, and a cell takes the highest of its tiles' finer distances.
        """
        (rows, columns), maps = self.grid, []
        for scorer, features in zip(scorers, image.groups, strict=True):
            own = np.minimum(scorer.distances(features), FARTHEST)
            own = pooled(own, own.shape[1], own.shape[2], self.extractor.config.blur)
            maps.append(own.reshape(2, rows, -1, columns, own.shape[2] // columns).max(axis=(2, 4)))
        if self.parents:
            maps.append(np.minimum(self.parents.distances(image.beliefs, self.grid), FARTHEST))
        return np.concatenate(maps)


@dataclass(frozen=True)
class FittedDetector:
    """The fitted state and its calibration, with what follows from them for scoring."""

    state: FittedState
    calibration: HeldOutScores
    scorers: tuple[MahalanobisScorer, ...]
    copies: int = 0  # exact copies that it was given, and did not learn again
    near_copies: int = 0  # among the images that it has learned

    @classmethod
    def of(cls, state: FittedState, rows: CalibrationSet, *counts: int) -> "FittedDetector":
        with serial_blas():
            return cls(state, HeldOutScores.of(state.layout, rows), state.scorers(), *counts)

    def using(self, source: Any) -> "FittedDetector":
        return replace(self, state=self.state.using(source))

    def score(self, image: Description) -> ScoredImage:
        layout, distances = self.state.layout, self.state.distances(self.scorers, image)
        maps = self.calibration.normaliser.layer_maps(distances, image.weights)
        scores = self.calibration.scales.scores(maps.max(axis=(1, 2)))
        layers = dict(zip(layout.layers, scores.tolist(), strict=True))
        return ScoredImage(combined(layout, maps, scores), layers, image.pose)

    def scored(self, images: Images, report: Report) -> Iterator[ScoredImage]:
        """Each image goes alone, so its batch has no effect."""
        for rows in pieces(len(images), 2 * ROUND_IMAGES):
            report("Scoring", int(rows[0]), len(images))
            yield from self._scored(images.take(rows))
        report("Scoring", len(images), len(images))

    def recognises(self, images: Images) -> np.ndarray:
        """Which images are in the calibration, and so were trained on."""
        return np.isin(marks_of(images), self.calibration.rows.marks)

    def _scored(self, images: Images) -> list[ScoredImage]:
        def score(row: np.ndarray) -> ScoredImage:
            return self.score(self.state.describe(self.state.preprocessor.view(images, row[0])))

        return map_chunks(score, len(images), 1)


def marks_of(images: Images) -> np.ndarray:
    return np.array([mark(images.read([index])[0]) for index in range(len(images))], np.int64)
