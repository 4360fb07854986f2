"""Detectors that release 3a69f21 pickled, whose pickles name its inner classes.

Those names lead here (see `seqshrink.old_names`), to a class that only holds the attributes.
"""

from types import SimpleNamespace
from typing import Any

from destin.storage.migrations import Tree

Recipe = Eye = Projection = Nodes = Ruler = Ledger = Gauge = Knowledge = Detector = SimpleNamespace


def tree_of(detector: Any) -> Tree:
    """What that release would have written to a file."""
    state, extractor = detector.knowledge, detector.knowledge.eye
    backbone = extractor.backbone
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
