"""A model as a tree of arrays and JSON, for model files and checkpoints alike.

Arrays are checked against the sizes that the design implies, so that no file reaches a compiled
kernel with a wrong shape.
"""

from dataclasses import asdict, replace
from functools import partial

import numpy as np

from destin.backbones import Backbone
from destin.checks import require, saved_array, saved_positive, whole
from destin.data import ImageFormat
from destin.hierarchy.frontend import FrontEnd
from destin.hierarchy.layer import Layer
from destin.hierarchy.network import Network
from destin.hierarchy.node import Node
from destin.hierarchy.presets import layer_specs
from destin.hierarchy.spec import Design
from destin.readouts import class_weights, readout_of
from destin.readouts.labelled_rows import LabelledRows
from destin.storage.migrations import Tree
from destin.training.model import Model
from destin.training.pretrained import Pretrained
from seqshrink.toolkit import Gaussians


def model_tree(model: Model) -> Tree:
    network = model.network
    design = asdict(network.design)
    for name in ("layers", "sampled"):
        design[name] = list(design[name])
    design["scan"] = [list(shift) for shift in design["scan"]]
    parts = {"expansion": model.encoder, "tally": model.statistics, "readout": model.predictor}
    tree = {
        "format": model.format.to_state(),
        "design": design,
        "seed": network.seed,
        "seen": network.seen,
        "layers": [_layer_tree(layer) for layer in network.layers],
        "classes": model.classes,
        "offsets": model.offsets,
    } | {name: None if part is None else part.state() for name, part in parts.items()}
    if isinstance(network, Pretrained):
        tree["backbone"] = network.backbone.state() | {"width": network.width}
    return tree


def _layer_tree(layer: Layer) -> Tree | None:
    if not (frontend := layer.frontend):
        return None
    nodes = [
        {"trace": node.trace, "gap": node.gap, "members": node.gaussians.state()}
        for node in layer.nodes
    ]
    return {
        "norm": frontend.typical_norm,
        "gains": frontend.gains,
        "axes": frontend.axes,
        "nodes": nodes,
    } | ({"mean": frontend.mean} if layer.spec.sphere else {})


def model_from(tree: Tree) -> Model:
    """The inverse of `model_tree`."""
    image_format, fields = ImageFormat.from_state(tree["format"]), dict(tree["design"])
    fields["layers"], fields["sampled"] = layer_specs(fields["layers"]), tuple(fields["sampled"])
    fields["scan"] = tuple(map(tuple, fields["scan"]))
    fields["class_weight"] = class_weights.checked(fields.get("class_weight"))
    design = Design(**fields)
    readout_of(design)
    if design.clips != (len(image_format.shape) == 4):
        raise ValueError("its design and its image format disagree")
    require("seed", tree["seed"], whole(0, 2**32 - 1))
    require("seen", tree["seen"], whole(0, 2**62))
    network = _network(tree, design, image_format)
    classes = tree["classes"]
    if classes is not None and not (classes.size and np.array_equal(classes, np.unique(classes))):
        raise ValueError("its classes are not distinct and sorted")
    model = Model(image_format, network, classes=classes)
    if tree["expansion"] is None:
        return model
    if not has_features(model):
        raise ValueError("it has a read-out but no hierarchy")
    readout = model.readout
    encoder = readout.saved_encoder(network, tree["expansion"])
    model = replace(model, encoder=encoder)
    if tree["tally"] is not None:
        sums = partial(readout.saved_statistics, network)
        read = LabelledRows.from_state if "labelled_rows" in tree["tally"] else sums
        statistics = read(tree["tally"], encoder.width, len(classes))
        model = replace(model, statistics=statistics)
    if tree["readout"] is not None:
        predictor = readout.saved_predictor(network, tree["readout"], encoder.width, len(classes))
        model = replace(model, predictor=predictor)
    if tree["offsets"] is not None:
        model = replace(model, offsets=saved_array(tree["offsets"], np.float64, len(classes)))
    return model


def has_features(model: Model) -> bool:
    return model.is_pretrained or bool(model.network.layers[0].nodes)


def _network(tree: Tree, design: Design, image_format: ImageFormat) -> Network:
    if saved := tree.get("backbone"):
        require("the width of a backbone", saved["width"], whole(1, 2**31))
        if (backbone := Backbone.from_state(saved)).preprocessing is None or design.clips:
            raise ValueError("its backbone cannot read its images")
        return Pretrained(design, (), tree["seed"], backbone=backbone, width=saved["width"])
    network = Network.blank(design, image_format.shape, tree["seed"])
    if not any(tree["layers"]) and not tree["seen"]:
        return network
    pairs = zip(network.layers, tree["layers"], strict=True)
    layers = tuple(_layer(blank, saved, design) for blank, saved in pairs)
    return replace(network, layers=layers, seen=tree["seen"])


def _layer(blank: Layer, tree: Tree, design: Design) -> Layer:
    spec, shape = blank.spec, blank.shape
    gains = saved_array(tree["gains"], np.float32, shape.spatial)
    axes = None
    if spec.components is not None:
        axes = saved_array(tree["axes"], np.float32, shape.spatial, shape.patch)
    nodes, kind, width = [], design.covariance_of(spec), shape.spatial + shape.context
    for node in tree["nodes"]:
        gaussians = Gaussians.from_state(kind, node["members"], spec.centroids, width)
        trace = saved_array(node["trace"], np.float64, spec.centroids)
        nodes.append(Node(gaussians, trace, saved_positive(node["gap"])))
    if len(nodes) != shape.nodes:
        raise ValueError(f"a layer has {len(nodes)} nodes in place of {shape.nodes}")
    mean = saved_array(tree["mean"], np.float32, shape.spatial) if spec.sphere else None
    frontend = FrontEnd(spec, saved_positive(tree["norm"]), gains, axes, mean)
    return Layer(spec, shape, frontend, tuple(nodes))
