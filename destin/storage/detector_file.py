"""A detector's files and checkpoints: what goes into the archive, and checks on what comes out.

A file holds no pixels and no weights of a backbone. A change to this tree, or to the features that
it describes, needs a new VERSION and a fixture in the tests.
"""

import math
import os
from collections.abc import Callable
from dataclasses import asdict
from typing import Any, TypeVar

import numpy as np

from destin.backbones import Backbone
from destin.checks import number, require, saved_array, saved_positive, whole
from destin.data import ImageFormat, Images
from destin.detection import beliefs
from destin.detection.beliefs import Scale
from destin.detection.calibration import CalibrationSet
from destin.detection.cells import CellNodes, blocks
from destin.detection.config import DetectorConfig
from destin.detection.features import STRIDES, FeatureExtractor, Projection
from destin.detection.fitted import FittedDetector, FittedState
from destin.detection.folds import FOLDS
from destin.detection.grids import CELL
from destin.detection.learning import Progress, Start
from destin.hierarchy.frontend import FrontEnd
from destin.hierarchy.node import Node
from destin.storage.checkpoint import CheckpointFile, Digests, digests, pixel_digests
from destin.storage.damage import damage_named
from destin.storage.kinds import DETECTOR
from destin.storage.migrations import Tree
from seqshrink.toolkit import COVARIANCES, Gaussians, read_archive, write_archive

VERSION = 1
CHECKPOINT = "destin detector checkpoint"

Path = str | os.PathLike[str]
Result = TypeVar("Result")


def write(path: Path, settings: Tree, detector: FittedDetector) -> None:
    write_archive(path, DETECTOR, VERSION, {"settings": settings, **detector_tree(detector)})


def read(path: Path, check: Callable[[Tree], None]) -> tuple[Tree, FittedDetector]:
    """The estimator's settings, which `check` may refuse, and its detector."""

    def build(tree: Tree) -> tuple[Tree, FittedDetector]:
        check(tree["settings"])
        return tree["settings"], detector_from(tree)

    return _parse(path, DETECTOR, build)


def detector_from(tree: Tree) -> FittedDetector:
    state = _fitted_state(tree["knowledge"])
    if not all(nodes.placed.weights.all() for nodes in state.nodes):
        raise ValueError("its nodes have learned nothing")
    return FittedDetector.of(state, _calibration(tree["ledger"], state))


class DetectorCheckpoints(CheckpointFile):
    """The checkpoints of a detector's run."""

    def _load(self) -> tuple[Digests, Progress, int]:
        def build(tree: Tree) -> tuple[Digests, Progress, int]:
            require("the count of steps", tree["steps"], whole(1, 2**62))
            state = _fitted_state(tree["knowledge"])
            held = tuple(_distances(part, state) for part in tree["held"])
            return dict(tree["run"]), Progress(state, held), tree["steps"]

        return _parse(self.path, CHECKPOINT, build)

    def _store(self, run: Digests, model: Progress, steps: int) -> None:
        tree = {"knowledge": _fitted_state_tree(model.state), "held": list(model.held)}
        write_archive(self.path, CHECKPOINT, VERSION, {"run": run, "steps": steps, **tree})


def fingerprint(start: Start | FittedDetector, images: Images) -> Digests:
    """Digests of everything that decides a run's result, by what to call it in a message."""
    if isinstance(start, FittedDetector):
        settings: Any = detector_tree(start)
    else:
        weights = start.backbone and start.backbone.digest
        settings = [asdict(start.config), weights, start.seed, images.shape]
    return digests({"settings": settings, "data": pixel_digests(images)})


def _parse(path: Path, kind: str, build: Callable[[Tree], Result]) -> Result:
    _, tree = read_archive(path, kind, VERSION)
    with damage_named(path):
        return build(tree)


def detector_tree(detector: FittedDetector) -> Tree:
    rows = dict(vars(detector.calibration))
    rows["taught"] = rows.pop("trained_on")
    return {"knowledge": _fitted_state_tree(detector.state), "ledger": rows}


def _fitted_state_tree(state: FittedState) -> Tree:
    extractor, backbone = state.extractor, state.extractor.backbone
    scales = [
        {
            "norm": scale.frontend.typical_norm,
            "gains": scale.frontend.gains,
            "axes": scale.frontend.axes,
            "trace": scale.node.trace,
            "gap": scale.node.gap,
            "members": scale.node.gaussians.state(),
        }
        for scale in extractor.scales
    ]
    groups = [
        {
            **vars(projection),
            "centres": nodes.centres,
            "side": nodes.side,
            "shared": nodes.shared.state(),
            "placed": nodes.placed.state(),
        }
        for projection, nodes in zip(extractor.projections, state.nodes, strict=True)
    ]
    return {
        "format": state.format.to_state(),
        "recipe": asdict(extractor.config),
        "seen": state.seen,
        "black": extractor.black,
        "usual": extractor.usual,
        "backbone": backbone and backbone.state(),
        "scales": scales,
        "groups": groups,
    }


def _fitted_state(tree: Tree) -> FittedState:
    image_format, config = ImageFormat.from_state(tree["format"]), DetectorConfig(**tree["recipe"])
    height, width, channels = image_format.shape
    if height % (2 * CELL) or width % (2 * CELL):
        raise ValueError("its images are no whole number of cells")
    require("seen", tree["seen"], whole(0, 2**62))
    require("black", tree["black"], number(-math.inf, 0))
    pairs = zip(tree["scales"], STRIDES if config.beliefs else (), strict=True)
    scales = tuple(_scale(saved, stride, config) for saved, stride in pairs)
    backbone = Backbone.from_state(tree["backbone"]) if tree["backbone"] else None
    parts = config, tree["black"], saved_positive(tree["usual"]), scales, backbone
    widths = FeatureExtractor(*parts).widths(channels)
    projections, nodes = [], []
    for group, inputs in zip(tree["groups"], widths, strict=True):
        matrix = saved_array(group["matrix"], np.float32, inputs, None)
        projections.append(Projection(saved_array(group["mean"], np.float32, len(matrix)), matrix))
        nodes.append(_nodes(group, (height // CELL, width // CELL), matrix.shape[1], config))
    return FittedState(
        image_format, FeatureExtractor(*parts, tuple(projections)), tuple(nodes), tree["seen"]
    )


def _scale(tree: Tree, stride: int, config: DetectorConfig) -> Scale:
    frontend = FrontEnd(
        beliefs.SPEC,
        saved_positive(tree["norm"]),
        saved_array(tree["gains"], np.float32, beliefs.COMPONENTS),
        saved_array(tree["axes"], np.float32, beliefs.COMPONENTS, beliefs.PATCH**2),
    )
    gaussians = _gaussians(tree["members"], beliefs.CENTROIDS, beliefs.COMPONENTS, config)
    trace = saved_array(tree["trace"], np.float64, beliefs.CENTROIDS)
    return Scale(stride, frontend, Node(gaussians, trace, saved_positive(tree["gap"])))


def _nodes(tree: Tree, grid: tuple[int, int], width: int, config: DetectorConfig) -> CellNodes:
    centres, side = saved_array(tree["centres"], np.float32, None, width), tree["side"]
    require("the side of a block", side, whole(1, max(grid)))
    shared = _gaussians(tree["shared"], len(centres), width, config)
    placed = _gaussians(tree["placed"], len(blocks(*grid, side)), width, config)
    return CellNodes(centres, shared, side, placed)


def _gaussians(states: list[Tree], count: int, width: int, config: DetectorConfig) -> Gaussians:
    return Gaussians.from_state(COVARIANCES[config.covariance], states, count, width)


def _distances(array: Any, state: FittedState) -> np.ndarray:
    return saved_array(array, np.float16, None, 2 * len(state.nodes), *state.grid)


def _calibration(tree: Tree, state: FittedState) -> CalibrationSet:
    distances = _distances(tree["distances"], state)
    kinds = {"folds": np.int64, "taught": np.int64, "fair": np.bool_, "marks": np.int64}
    columns = {name: saved_array(tree[name], kind, len(distances)) for name, kind in kinds.items()}
    if not columns["fair"].any() or not np.isin(columns["folds"], range(FOLDS)).all():
        raise ValueError("it lacks held-out scores")
    return CalibrationSet(distances, *columns.values())
