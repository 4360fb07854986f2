"""`class_weight`, applied to calibrated probabilities by Bayes' rule.

Giving a class w times the weight multiplies its prior by w. Done after the fit, that needs no
counts in advance, so "balanced" holds on a stream too, and it serves every read-out.
"""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from destin.hierarchy.spec import ClassWeight
from destin.readouts.protocol import NEVER


def checked(class_weight: Any) -> ClassWeight:
    """None, "balanced", or a mapping or pairs of label and weight, in the form of a `Design`."""
    if class_weight is None or (isinstance(class_weight, str) and class_weight == "balanced"):
        return class_weight
    try:
        table = dict(class_weight) if isinstance(class_weight, Mapping | list | tuple) else None
    except (TypeError, ValueError):
        table = None
    if table is None or not all(
        isinstance(label, str | Real | np.bool_)
        and isinstance(w, Real)
        and 0 <= float(w) < math.inf
        for label, w in table.items()
    ):
        raise ValueError(
            "class_weight must be None, 'balanced', or a dict from labels to finite weights of 0 "
            f"or more; got {class_weight!r:.60}"
        )
    return tuple((np.asarray(label).item(), float(weight)) for label, weight in table.items())


def check_labels(class_weight: ClassWeight, known: list[Any]) -> None:
    """As in scikit-learn, a weight may name an absent class only if every class has one."""
    if isinstance(class_weight, tuple):
        named = dict(class_weight)
        strangers = [label for label in named if label not in known]
        if strangers and (lacking := [label for label in known if label not in named]):
            raise ValueError(
                f"class_weight names {strangers[:5]}, which are not among the classes, and lacks "
                f"{lacking[:5]}; spell the labels as y does, give every class a weight, or "
                "announce later classes with partial_fit(..., classes=...)"
            )
        if not any(named.get(label, 1) for label in known):
            raise ValueError("class_weight gives every class a weight of 0")


def offsets(
    class_weight: ClassWeight, classes: np.ndarray, counts: np.ndarray
) -> np.ndarray | None:
    """What to add to the logits."""
    if class_weight is None:
        return None
    if isinstance(class_weight, str):
        return np.where(counts > 0, -np.log(np.maximum(counts, 1.0)), NEVER)
    named = dict(class_weight)
    weights = [named.get(label, 1.0) for label in classes.tolist()]
    return np.array([math.log(weight) if weight else NEVER for weight in weights])
