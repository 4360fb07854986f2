"""Detectors in format 1, which have no alignment and no parents: files, checkpoints and pickles.

Those pickles name inner classes. The names lead here (see `seqshrink.old_names`), to a class that
only holds the attributes.
"""

from types import SimpleNamespace
from typing import Any

import numpy as np

from destin.detection.fitted import FittedDetector, FittedState
from destin.detection.folds import SKETCH_LENGTH
from destin.detection.learning import Start
from destin.storage.checkpoint import digests
from destin.storage.detector_tree import node_tree, state_from
from destin.storage.migrations import Tree

Recipe = Eye = Projection = Nodes = Ruler = Ledger = Gauge = Knowledge = Detector = SimpleNamespace

_FORMER_CONFIG = {"prior": 0, "parents": False, "relative": False, "token_scale": 1}


def upgraded(tree: Tree) -> Tree:
    """A tree of format 1, in format 2."""
    rows = dict(tree["ledger"])
    count, _, *grid = np.shape(rows["distances"])
    rows |= {
        "trained_on": rows.pop("taught"),
        "weights": np.ones((count, *grid), np.float16),
        "groups": rows["marks"],
        "sketches": np.zeros((count, SKETCH_LENGTH), np.float16),
    }
    return {"state": _state(tree["knowledge"]), "calibration": rows, "copies": [0, 0]}


def begun_state(checkpoint: Tree, start: Start | FittedDetector) -> FittedState | None:
    """The state from which a checkpoint's run began, or None if that had other settings.

    Its features are kept. Its folds are not, since they may hold copies and wrong images.
    """
    state = state_from(_state(checkpoint["knowledge"]))
    if isinstance(start, FittedDetector):
        own, given = (one.extractor.projections[0].matrix for one in (state, start.state))
        return start.state if np.array_equal(own, given) else None
    config = checkpoint["knowledge"]["recipe"] | {"covariance": start.config.covariance}
    settings = [config, start.backbone and start.backbone.digest, start.seed, state.format.shape]
    same = digests({"settings": settings})["settings"] == checkpoint["run"]["settings"]
    return state.emptied() if same and start.region is None else None


def _state(tree: Tree) -> Tree:
    added: Tree = {"aligner": {}, "region": None, "zoom": 1, "parents": None}
    return tree | added | {"config": tree["recipe"] | _FORMER_CONFIG}


def tree_of(detector: Any) -> Tree:
    """A pickled detector's tree, in format 1."""
    state, extractor = detector.knowledge, detector.knowledge.eye
    backbone = extractor.backbone
    scales = [
        {"norm": one.frontend.typical_norm, "gains": one.frontend.gains, "axes": one.frontend.axes}
        | node_tree(one.node)
        for one in extractor.scales
    ]
    groups = [
        vars(projection)
        | vars(nodes)
        | {kind: [one._state() for one in getattr(nodes, kind)] for kind in ("shared", "placed")}
        for projection, nodes in zip(extractor.projections, state.nodes, strict=True)
    ]
    parts = {
        "format": state.format.to_state(),
        "recipe": vars(extractor.recipe),
        "seen": state.seen,
        "backbone": backbone
        and {"name": backbone.name, "digest": backbone.digest, "named": backbone.is_named},
        "scales": scales,
        "groups": groups,
    }
    return {"knowledge": vars(extractor) | parts, "ledger": vars(detector.ledger)}
