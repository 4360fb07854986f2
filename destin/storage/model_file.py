"""Model files: what goes into seqshrink's archive, and the checks on what comes out.

A file always holds the model that predicts, so that its predictions do not depend on how a later
release trains. A change to this tree, or to what its numbers mean, needs a new version in
`migrations` and a fixture in the tests.
"""

import os
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np

from destin.checks import FLAG, one_of, require, saved_array
from destin.data.options import check_size
from destin.hierarchy.presets import layer_specs
from destin.readouts import class_weights
from destin.storage.damage import damage_named
from destin.storage.migrations import VERSION, Tree, migrated
from destin.storage.model_tree import has_features, model_from, model_tree
from destin.training.model import Model
from destin.training.screening import Reference, saved_reference
from destin.training.streams import Learner, Live
from seqshrink.toolkit import read_archive, write_archive

KIND = "destin model"
_SETTINGS = {
    "preset", "covariance", "inverse", "random_state", "layers", "max_images", "size", "verbose",
    "backbone",
}  # fmt: skip
_CLASSIFIER_SETTINGS = {"landmarks", "augment", "readout", "class_weight", "screen"}
_BYTE = np.float32(255)

Path = str | os.PathLike[str]
Result = TypeVar("Result")


class Saved(NamedTuple):
    kind: str  # "transformer" or "classifier"
    settings: Tree  # the estimator's parameters
    learner: Learner
    live: Live
    columns: np.ndarray | None  # the names of a data frame's columns, if it learned from one
    reference: Reference | None = None  # what later batches are screened against


def write(path: Path, saved: Saved) -> None:
    tree = {"kind": saved.kind, "settings": saved.settings, "columns": saved.columns}
    tree["reference"] = saved.reference
    write_archive(path, KIND, VERSION, tree | learned_tree(saved.learner, saved.live))


def learned_tree(learner: Learner, live: Live) -> Tree:
    """All that an estimator has learned, for its file and for its pickle."""
    model = model_tree(learner.current)
    # Once a classifier's encoder is fixed, its current statistics hold all that waiting images say.
    in_round = learner.waiting and learner.model.encoder is None
    return {
        "model": model | {"tally": None},
        # What only learning needs. The archive keeps it apart, so that prediction need not read it.
        "optional": {"tally": model["tally"], "round": _round_tree(learner) if in_round else None},
        "beliefs": live.beliefs,
        "frames": list(live.frames),
    }


def unpickled(version: int, tree: Tree) -> tuple[Learner, Live]:
    """The inverse of `learned_tree` as it was in this format."""
    if version > VERSION:
        raise ValueError(
            f"this model was pickled in format {version}, which is newer than this release reads "
            f"({VERSION}); upgrade the package"
        )
    return _learned(migrated(tree, version))


def read(path: Path) -> Saved:
    return parse(path, KIND, _saved)


def read_predictor(path: Path) -> Model:
    """The model in a file, without what only learning needs."""
    return parse(
        path, KIND, lambda tree: _saved(tree | {"optional": None}).learner.model, optional=False
    )


def parse(path: Path, kind: str, build: Callable[[Tree], Result], optional: bool = True) -> Result:
    """Build something from an archive. Whatever is amiss in it becomes a ValueError."""
    version, tree = read_archive(path, kind, VERSION, optional)
    with damage_named(path):
        return build(migrated(tree, version))


def _round_tree(learner: Learner) -> Tree:
    """A round that is not full yet: its images, and the model from before them."""
    images = np.concatenate(learner.waiting)
    levels = np.rint(images.clip(0, 1) * _BYTE).astype(np.uint8)
    return {
        "model": model_tree(learner.model),
        "images": levels if np.array_equal(levels / _BYTE, images) else images,
        "labels": np.concatenate(learner.waiting_labels) if learner.waiting_labels else None,
    }


def _saved(tree: Tree) -> Saved:
    require("the kind of estimator", tree["kind"], one_of(("transformer", "classifier")))
    learner, live = _learned(tree)
    model, classifies = learner.current, tree["kind"] == "classifier"
    parts = (model.encoder, model.classes, model.predictor)
    if not has_features(model) or any((part is None) == classifies for part in parts):
        raise ValueError(f"it does not hold a trained {tree['kind']}")
    settings, columns = _settings(tree["settings"], classifies), tree["columns"]
    if columns is not None and (columns.dtype.kind != "U" or columns.ndim != 1):
        raise ValueError("its column names are not text")
    reference = saved_reference(tree.get("reference"), np.asarray(model.classes))
    return Saved(tree["kind"], settings, learner, live, columns, reference)


def _learned(tree: Tree) -> tuple[Learner, Live]:
    optional = {"tally": None, "round": None} if tree["optional"] is None else tree["optional"]
    model = model_from(tree["model"] | {"tally": optional["tally"]})
    learner = Learner(model) if optional["round"] is None else _in_round(optional["round"], model)
    return learner, _live(tree, model)


def _settings(tree: Tree, classifies: bool) -> Tree:
    """The estimator's parameters, in the types that JSON lacks."""
    if tree.keys() != _SETTINGS | (_CLASSIFIER_SETTINGS if classifies else set()):
        raise ValueError("its settings are not those of its estimator")
    converters: dict[str, Callable[[Any], Any]] = {
        "layers": lambda layers: list(layer_specs(layers)),
        "size": tuple,
        "class_weight": lambda pairs: dict(class_weights.checked(pairs)),  # type: ignore[arg-type]
    }
    listed = [name for name in converters if isinstance(tree.get(name), list)]
    check_size(tree["size"])
    require("verbose", tree["verbose"], FLAG)
    require("backbone", tree["backbone"], (lambda name: isinstance(name, str | None), "a name"))
    return tree | {name: converters[name](tree[name]) for name in listed}


def _in_round(tree: Tree, current: Model) -> Learner:
    """The learner whose waiting images lead to `current`."""
    model, design = model_from(tree["model"]), current.network.design
    if (model.format, model.network.design) != (current.format, design):
        raise ValueError("its two models differ in design")
    sides = (None,) * design.clips + model.format.shape[-3:]
    images = tree["images"] / _BYTE if tree["images"].dtype == np.uint8 else tree["images"]
    images = saved_array(images, np.float32, None, *sides)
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
    frames = tuple(
        saved_array(frame, np.float32, *model.format.shape[-3:]) for frame in tree["frames"]
    )
    if tree["beliefs"] is None:
        return Live(None, frames)
    pairs = zip(tree["beliefs"], model.network.state_shapes, strict=True)
    beliefs = [saved_array(array, np.float32, *shape) for array, shape in pairs]
    return Live(beliefs, frames)
