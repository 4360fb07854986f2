"""A detector as a tree of arrays and plain values, and checks on such a tree.

It holds no weights of a backbone. An aligned detector holds one good image, to fill borders.
"""

import math
from dataclasses import asdict
from typing import Any

import numpy as np

from destin.backbones import Backbone
from destin.checks import number, require, saved_array, saved_positive, whole
from destin.data import ImageFormat
from destin.detection import beliefs, parents
from destin.detection.alignment import Aligner
from destin.detection.beliefs import Scale
from destin.detection.calibration import CalibrationSet
from destin.detection.cells import CellNodes, blocks
from destin.detection.config import DetectorConfig
from destin.detection.features import STRIDES, FeatureExtractor, Projection
from destin.detection.fitted import FittedDetector, FittedState
from destin.detection.folds import FOLDS, SKETCH_LENGTH
from destin.detection.grids import CELL
from destin.detection.parents import Parents
from destin.detection.preprocessing import MOST_FINE_PIXELS, Preprocessor
from destin.hierarchy.frontend import FrontEnd
from destin.hierarchy.node import Node
from destin.storage.migrations import Tree
from seqshrink.toolkit import COVARIANCES, Gaussians

_COUNT = whole(0, 2**62)


def detector_tree(detector: FittedDetector) -> Tree:
    return {
        "state": state_tree(detector.state),
        "calibration": dict(vars(detector.calibration.rows)),
        "copies": [detector.copies, detector.near_copies],
    }


def detector_from(tree: Tree) -> FittedDetector:
    state = state_from(tree["state"])
    if not all(nodes.placed.weights.all() for nodes in state.nodes):
        raise ValueError("its nodes have learned nothing")
    rows, (exact, near) = rows_from(tree["calibration"], state), tree["copies"]
    if not rows.fair.any():
        raise ValueError("it lacks held-out scores")
    for count in (exact, near):
        require("a count of copies", count, _COUNT)
    return FittedDetector.of(state, rows, exact, near)


def state_tree(state: FittedState) -> Tree:
    extractor, preprocessor = state.extractor, state.preprocessor
    scales = [
        {"norm": one.frontend.typical_norm, "gains": one.frontend.gains, "axes": one.frontend.axes}
        | node_tree(one.node)
        for one in extractor.scales
    ]
    groups = [
        vars(projection)
        | vars(nodes)
        | {"shared": nodes.shared.state(), "placed": nodes.placed.state()}
        for projection, nodes in zip(extractor.projections, state.nodes, strict=True)
    ]
    above = state.parents and {
        k: list(map(node_tree, own)) for k, own in vars(state.parents).items()
    }
    return {
        "format": state.format.to_state(),
        "config": asdict(extractor.config),
        "seen": state.seen,
        "aligner": preprocessor.aligner.state(),
        "region": preprocessor.region,
        "zoom": preprocessor.zoom,
        "black": extractor.black,
        "usual": extractor.usual,
        "backbone": extractor.backbone and extractor.backbone.state(),
        "scales": scales,
        "groups": groups,
        "parents": above,
    }


def node_tree(node: Node) -> Tree:
    return {"trace": node.trace, "gap": node.gap, "members": node.gaussians.state()}


def state_from(tree: Tree) -> FittedState:
    image_format, config = ImageFormat.from_state(tree["format"]), DetectorConfig(**tree["config"])
    height, width, channels = image_format.shape
    if height % (2 * CELL) or width % (2 * CELL):
        raise ValueError("its images are no whole number of cells")
    require("seen", tree["seen"], _COUNT)
    require("black", tree["black"], number(-math.inf, 0))
    preprocessor = _preprocessor(tree, image_format.shape)
    pairs = zip(tree["scales"], STRIDES if config.beliefs else (), strict=True)
    scales = tuple(_scale(saved, stride, config) for saved, stride in pairs)
    backbone = Backbone.from_state(tree["backbone"]) if tree["backbone"] else None
    parts = config, tree["black"], saved_positive(tree["usual"]), scales, backbone
    blank, zoom = FeatureExtractor(*parts), preprocessor.zoom
    widths, grids = blank.widths(channels, zoom), blank.grids((height // CELL, width // CELL), zoom)
    projections, nodes = [], []
    for group, inputs, grid in zip(tree["groups"], widths, grids, strict=True):
        matrix = saved_array(group["matrix"], np.float32, inputs, None)
        projections.append(Projection(saved_array(group["mean"], np.float32, len(matrix)), matrix))
        nodes.append(_cell_nodes(group, grid, matrix.shape[1], config))
    whole_image = nodes[: len(nodes) - (zoom > 1)]
    above = _parents(tree["parents"], whole_image, config) if config.parents else None
    extractor = FeatureExtractor(*parts, tuple(projections))
    return FittedState(image_format, preprocessor, extractor, tuple(nodes), above, tree["seen"])


def rows_from(tree: Tree, state: FittedState) -> CalibrationSet:
    distances = saved_array(
        tree["distances"], np.float16, None, sum(state.layout.counts), *state.grid
    )
    columns: dict[str, tuple[Any, ...]] = dict.fromkeys(tree, (np.int64,))
    columns |= {"distances": (np.float16, *distances.shape[1:]), "fair": (np.bool_,)}
    columns |= {"weights": (np.float16, *state.grid), "sketches": (np.float16, SKETCH_LENGTH)}
    rows = CalibrationSet(
        **{
            k: saved_array(tree[k], kind, len(distances), *rest)
            for k, (kind, *rest) in columns.items()
        }
    )
    if (
        not np.isin(rows.folds, range(FOLDS)).all()
        or min(distances.min(initial=0), rows.weights.min(initial=0)) < 0
    ):
        raise ValueError("its held-out distances are invalid")
    return rows


def _preprocessor(tree: Tree, shape: tuple[int, ...]) -> Preprocessor:
    aligner, region = Aligner.from_state(tree["aligner"]), tree["region"]
    if aligner.backdrop is not None:
        saved_array(aligner.backdrop, np.float32, *shape)
    most = max(math.isqrt(MOST_FINE_PIXELS // (shape[0] * shape[1])), 1)
    require("zoom", tree["zoom"], whole(1, most))
    region = None if region is None else saved_array(region, np.bool_, *shape[:2])
    return Preprocessor(aligner, region, tree["zoom"])


def _scale(tree: Tree, stride: int, config: DetectorConfig) -> Scale:
    frontend = FrontEnd(
        beliefs.SPEC,
        saved_positive(tree["norm"]),
        saved_array(tree["gains"], np.float32, beliefs.COMPONENTS),
        saved_array(tree["axes"], np.float32, beliefs.COMPONENTS, beliefs.PATCH**2),
    )
    return Scale(stride, frontend, _node(tree, beliefs.CENTROIDS, beliefs.COMPONENTS, config))


def _cell_nodes(tree: Tree, grid: tuple[int, int], width: int, config: DetectorConfig) -> CellNodes:
    centres, side = saved_array(tree["centres"], np.float32, None, width), tree["side"]
    require("the side of a block", side, whole(1, max(grid)))
    shared = _gaussians(tree["shared"], len(centres), width, config)
    placed = _gaussians(tree["placed"], len(blocks(*grid, side)), width, config)
    return CellNodes(centres, shared, side, placed)


def _parents(tree: Tree, below: list[CellNodes], config: DetectorConfig) -> Parents:
    children = tuple(
        _node(saved, parents.CENTROIDS, min(nodes.placed.width, parents.COMPONENTS), config)
        for saved, nodes in zip(tree["children"], below, strict=True)
    )
    places = zip(tree["nodes"], range(parents.places()), strict=True)
    width = parents.CENTROIDS * len(children)
    return Parents(children, tuple(_node(saved, 1, width, config) for saved, _ in places))


def _node(tree: Tree, count: int, width: int, config: DetectorConfig) -> Node:
    gaussians = _gaussians(tree["members"], count, width, config)
    return Node(
        gaussians, saved_array(tree["trace"], np.float64, count), saved_positive(tree["gap"])
    )


def _gaussians(states: list[Tree], count: int, width: int, config: DetectorConfig) -> Gaussians:
    return Gaussians.from_state(COVARIANCES[config.covariance], states, count, width)
