"""Model files: what goes into seqshrink's archive, and the checks on what comes out.

Arrays are checked against the sizes that the design implies, so that no file reaches a compiled
kernel with a wrong shape. A file always holds the model that predicts, so that its predictions
do not depend on how a later release trains. A change to this tree, or to what its numbers mean,
needs a new VERSION, a step in `_migrated` and a fixture in the tests.
"""

import math
import os
from collections.abc import Callable
from dataclasses import asdict, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from destin.checks import one_of, require, whole
from destin.data import ImageFormat
from destin.hierarchy.covariances import COVARIANCES
from destin.hierarchy.frontend import FrontEnd
from destin.hierarchy.layer import Layer
from destin.hierarchy.network import Network
from destin.hierarchy.node import Node
from destin.hierarchy.presets import layer_specs
from destin.hierarchy.spec import Design
from destin.readouts.landmarks import Expansion
from destin.readouts.ridge import PROBES, Readout, Tally
from destin.training.model import Model
from destin.training.streams import Learner, Live
from seqshrink.toolkit import Bank, is_array, read_archive, write_archive

KIND, VERSION = "destin model", 2
_SETTINGS = {"preset", "covariance", "inverse", "random_state", "layers", "max_images"}

Path = str | os.PathLike[str]
Tree = dict[str, Any]
Result = TypeVar("Result")


class Saved(NamedTuple):
    kind: str  # "transformer" or "classifier"
    settings: Tree  # the estimator's parameters
    learner: Learner
    live: Live


def write(path: Path, saved: Saved) -> None:
    learner, live = saved.learner, saved.live
    tree = {
        "kind": saved.kind,
        "settings": saved.settings,
        "model": model_tree(learner.current),
        "round": _round_tree(learner) if learner.waiting else None,
        "beliefs": live.beliefs,
        "frames": list(live.frames),
    }
    write_archive(path, KIND, VERSION, tree)


def read(path: Path) -> Saved:
    return parse(path, KIND, _saved)


def parse(path: Path, kind: str, build: Callable[[Tree], Result]) -> Result:
    """Build something from an archive. Whatever is amiss in it becomes a ValueError."""
    version, tree = read_archive(path, kind, VERSION)
    try:
        return build(_migrated(tree, version))
    except (ValueError, LookupError, TypeError, AttributeError, ArithmeticError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise ValueError(f"{path} is damaged: {cause}") from error


def _migrated(tree: Tree, version: int) -> Tree:
    """A model file's or a checkpoint's tree in today's format.

    Format 2 added `augment` to a classifier's settings, and to the design, where it has a default.
    """
    if version < 2 and tree.get("kind") == "classifier":
        tree = tree | {"settings": tree["settings"] | {"augment": None}}
    return tree


def model_tree(model: Model) -> Tree:
    network = model.network
    design = asdict(network.design)
    for name in ("layers", "sampled"):
        design[name] = list(design[name])
    design["scan"] = [list(shift) for shift in design["scan"]]
    parts = {"expansion": model.expansion, "tally": model.tally, "readout": model.readout}
    return {
        "format": model.format.to_state(),
        "design": design,
        "seed": network.seed,
        "seen": network.seen,
        "layers": [_layer_tree(layer) for layer in network.layers],
        "classes": model.classes,
    } | {name: part and vars(part) for name, part in parts.items()}


def _round_tree(learner: Learner) -> Tree:
    """A round that is not full yet: its images, and the model from before them."""
    return {
        "model": model_tree(learner.model),
        "images": np.concatenate(learner.waiting),
        "labels": np.concatenate(learner.waiting_labels) if learner.waiting_labels else None,
    }


def _layer_tree(layer: Layer) -> Tree | None:
    if not (frontend := layer.frontend):
        return None
    nodes = [
        {"trace": node.trace, "gap": node.gap, "members": [m._state() for m in node.bank.members]}
        for node in layer.nodes
    ]
    return {
        "norm": frontend.typical_norm,
        "gains": frontend.gains,
        "axes": frontend.axes,
        "nodes": nodes,
    }


def _saved(tree: Tree) -> Saved:
    require("the kind of estimator", tree["kind"], one_of(("transformer", "classifier")))
    model, classifies = model_from(tree["model"]), tree["kind"] == "classifier"
    parts = (model.expansion, model.classes, model.tally, model.readout)
    if not model.network.layers[0].nodes or any((part is None) == classifies for part in parts):
        raise ValueError(f"it does not hold a trained {tree['kind']}")
    learner = Learner(model) if tree["round"] is None else _in_round(tree["round"], model)
    return Saved(tree["kind"], _settings(tree["settings"], classifies), learner, _live(tree, model))


def _settings(tree: Tree, classifies: bool) -> Tree:
    if tree.keys() != _SETTINGS | ({"landmarks", "augment"} if classifies else set()):
        raise ValueError("its settings are not those of its estimator")
    return tree | {"layers": None if tree["layers"] is None else list(layer_specs(tree["layers"]))}


def _in_round(tree: Tree, current: Model) -> Learner:
    """The learner whose waiting images lead to `current`."""
    model, design = model_from(tree["model"]), current.network.design
    if (model.format, model.network.design) != (current.format, design):
        raise ValueError("its two models differ in design")
    sides = (None,) * design.clips + model.format.shape[-3:]
    images = _array(tree["images"], np.float32, None, *sides)
    labels = () if current.classes is None else (tree["labels"],)
    if not images.size or any(array.shape != (len(images),) for array in labels):
        raise ValueError("its waiting images or their labels are missing")
    classes, later = np.asarray(model.classes), np.asarray(current.classes)
    if not np.array_equal(classes, later) or not all(np.isin(y, classes).all() for y in labels):
        raise ValueError("the labels of the waiting images are not among the classes")
    learner = Learner(model, (images,), labels, len(images))
    vars(learner)["current"] = current  # where the cached property keeps its value
    return learner


def _live(tree: Tree, model: Model) -> Live:
    frames = tuple(_array(frame, np.float32, *model.format.shape[-3:]) for frame in tree["frames"])
    if tree["beliefs"] is None:
        return Live(None, frames)
    beliefs = [
        _array(array, np.float32, layer.spec.centroids, layer.shape.height, layer.shape.width, 1)
        for layer, array in zip(model.network.layers, tree["beliefs"], strict=True)
    ]
    return Live(beliefs, frames)


def model_from(tree: Tree) -> Model:
    """The inverse of `model_tree`."""
    image_format, fields = ImageFormat.from_state(tree["format"]), dict(tree["design"])
    fields["layers"], fields["sampled"] = layer_specs(fields["layers"]), tuple(fields["sampled"])
    fields["scan"] = tuple(map(tuple, fields["scan"]))
    design = Design(**fields)
    if design.clips != (len(image_format.shape) == 4):
        raise ValueError("its design and its image format disagree")
    require("seed", tree["seed"], whole(0, 2**32 - 1))
    require("seen", tree["seen"], whole(0, 2**62))
    network = Network.blank(design, image_format.shape, tree["seed"])
    if any(tree["layers"]) or tree["seen"]:
        pairs = zip(network.layers, tree["layers"], strict=True)
        layers = tuple(_layer(blank, saved, design) for blank, saved in pairs)
        network = replace(network, layers=layers, seen=tree["seen"])
    classes = tree["classes"]
    if classes is not None and not (classes.size and np.array_equal(classes, np.unique(classes))):
        raise ValueError("its classes are not distinct and sorted")
    model = Model(image_format, network, classes=classes)
    if tree["expansion"] is None:
        return model
    if not network.layers[0].nodes:
        raise ValueError("it has a read-out but no hierarchy")
    expansion = _expansion(tree["expansion"], sum(network.blocks))
    model = replace(model, expansion=expansion)
    if tree["tally"] is not None:
        model = replace(model, tally=_tally(tree["tally"], expansion.width, len(classes)))
    if tree["readout"] is not None:
        weights = _array(tree["readout"]["weights"], np.float32, expansion.width, len(classes))
        model = replace(model, readout=Readout(weights))
    return model


def _layer(blank: Layer, tree: Tree, design: Design) -> Layer:
    spec, shape = blank.spec, blank.shape
    gains = _array(tree["gains"], np.float32, shape.spatial)
    axes = None
    if spec.components is not None:
        axes = _array(tree["axes"], np.float32, shape.spatial, shape.patch)
    nodes = []
    for node in tree["nodes"]:
        members = [COVARIANCES[design.covariance].kind._from_state(m) for m in node["members"]]
        if [member.n_features for member in members] != [
            shape.spatial + shape.context
        ] * spec.centroids:
            raise ValueError("a node's centroids do not fit its layer")
        trace = _array(node["trace"], np.float64, spec.centroids)
        nodes.append(Node(Bank(members), trace, _positive(node["gap"])))
    if len(nodes) != shape.nodes:
        raise ValueError(f"a layer has {len(nodes)} nodes in place of {shape.nodes}")
    return Layer(spec, shape, FrontEnd(spec, _positive(tree["norm"]), gains, axes), tuple(nodes))


def _expansion(tree: Tree, features: int) -> Expansion:
    projection = _array(tree["projection"], np.float32, features, None)
    landmarks = _array(tree["landmarks"], np.float32, projection.shape[1], None)
    return Expansion(
        _array(tree["mean"], np.float32, features),
        _array(tree["scales"], np.float32, features),
        projection,
        landmarks,
        _array(tree["likeness_mean"], np.float32, landmarks.shape[1]),
        _positive(tree["likeness_scale"]),
    )


def _tally(tree: Tree, width: int, classes: int) -> Tally:
    require("the count of labels", tree["count"], whole(1, 2**62))
    probes = _array(tree["probes"], np.float32, None, width)
    require("the number of probes", len(probes), whole(1, PROBES))
    probe_classes = _array(tree["probe_classes"], np.int64, len(probes))
    if not 0 <= probe_classes.min() <= probe_classes.max() < classes:
        raise ValueError("the read-out refers to a class that does not exist")
    return Tally(
        tree["count"],
        _array(tree["gram"], np.float32, width * (width + 1) // 2),
        _array(tree["class_sums"], np.float64, width, classes),
        probes,
        probe_classes,
        _array(tree["priorities"], np.float64, len(probes)),
    )


def _array(array: Any, dtype: type, *shape: int | None) -> np.ndarray:
    """The array, if it is finite and of this type and shape. None allows any length."""
    if not is_array(array, dtype, shape):
        raise ValueError(f"expected a finite {np.dtype(dtype)} array of shape {shape}")
    return array


def _positive(value: Any) -> float:
    if not (isinstance(value, float) and 0 < value < math.inf):
        raise ValueError(f"expected a positive number, found {value!r:.40}")
    return value
