"""How the formats of model files and checkpoints differ. Nothing else knows of an older one.

1. The first.
2. `augment`, in the design and in a classifier's settings.
3. The choice of read-out, class weights, `size`, `verbose`, column names, predict-only files.
4. What only learning needs lies apart. Few labelled rows are kept as they are; a reduction holds
   each axis once; held-out rows count their copies; waiting images may be bytes. `backbone`
   and `screen`, with the measures against which later images are screened.

A field that a later format adds to `Design` or `LayerSpec` has a default that keeps the earlier
behaviour, so it needs no step here.
"""

from dataclasses import fields, replace
from typing import Any

from destin.hierarchy.presets import PRESETS
from destin.hierarchy.spec import Design, LayerSpec

Tree = dict[str, Any]

VERSION = 4

# The settings that each format added: for every estimator, and for classifiers alone.
_ADDED_SETTINGS: dict[int, tuple[Tree, Tree]] = {
    2: ({}, {"augment": None}),
    3: ({"size": None, "verbose": False}, {"readout": "ridge", "class_weight": None}),
    4: ({"backbone": None}, {"screen": True}),
}
_LAST_FIELD_OF_FORMAT_1: dict[type, str] = {Design: "inverse", LayerSpec: "power"}
# What presets held in earlier releases, apart from their layers.
_FORMER_PRESETS: dict[str, Tree] = {
    "default": {"max_images": 10_000, "landmarks": 3000},
    "large": {"landmarks": 6000, "reduced": None},
    "video": {"max_images": 2000},
}


def migrated(tree: Tree, version: int) -> Tree:
    """A model file's or a checkpoint's tree in today's format."""
    tree = dict(tree)
    if "settings" in tree:
        for added_in, (shared, own) in _ADDED_SETTINGS.items():
            added = shared | (own if tree["kind"] == "classifier" else {})
            tree["settings"] = (added if added_in >= version else {}) | tree["settings"]
    if version < 3:
        tree |= {"columns": None, "model": tree["model"] | {"offsets": None}}
        if tree.get("round"):
            tree["round"] = tree["round"] | {"model": tree["round"]["model"] | {"offsets": None}}
    if version < 4 and "round" in tree:  # a model file; a checkpoint is always read whole
        tree["optional"] = {"tally": tree["model"]["tally"], "round": tree.pop("round")}
    return tree


def design_as_begun(design: Design, preset: str, reached: Design) -> Design:
    """Today's design of a preset, with the values that it had in the checkpoint of `reached`.

    Other differences stay, so a checkpoint from another preset or other flags is still refused.
    """
    former = {
        name: value
        for name, value in _FORMER_PRESETS.get(preset, {}).items()
        if getattr(reached, name) == value
        and getattr(design, name) == getattr(PRESETS[preset], name)
    }
    return replace(design, layers=reached.layers, **former)


def as_digested(model: Tree) -> Tree:
    """A model's tree without the unused parts of later formats, so all releases digest alike."""
    design = _without_later_defaults(Design, model["design"])
    design["layers"] = [_without_later_defaults(LayerSpec, spec) for spec in design["layers"]]
    images = {name: part for name, part in model["format"].items() if name != "appearance"}
    kept = {name: part for name, part in model.items() if name != "offsets"}
    return kept | {"design": design, "format": images}


def _without_later_defaults(kind: type, tree: Tree) -> Tree:
    defaults = {field.name: field.default for field in fields(kind)}
    later = list(defaults)[list(defaults).index(_LAST_FIELD_OF_FORMAT_1[kind]) + 1 :]
    return {k: value for k, value in tree.items() if k not in later or value != defaults[k]}
