"""Full Gaussians whose shrinkage comes later, from a `Blend`: cut down, and packed for files."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from seqshrink.checks import saved_array
from seqshrink.gaussians.collection import Gaussians
from seqshrink.gaussians.covariances import COVARIANCES
from seqshrink.moments import Moments
from seqshrink.scatter import Dense


def unshrunk(count: int, width: int) -> Gaussians:
    """Without rows. Their intensity is fixed, so that no fourth moments are kept."""
    return Gaussians.empty(COVARIANCES["sample"], count, width)


def leading(gaussians: Gaussians, width: int) -> Gaussians:
    """What the same rows would have given, had they held only their first `width` features."""
    if width == gaussians.width:
        return gaussians
    narrow, parts = unshrunk(len(gaussians), width), {}
    options = narrow.statistics[0].options
    for k, whole in enumerate(gaussians.statistics):
        if whole.weight:
            scalars, vectors = np.array(whole.scalars), np.array(whole.vectors[:, :width])
            parts[k] = replace(whole, options=options, scalars=scalars, vectors=vectors)
            parts[k].set_scatter(Dense(np.array(whole.scatter.dense().lower[:width, :width])))
    return narrow.absorbed([parts])


def packed(gaussians: Gaussians) -> list[dict[str, Any] | None]:
    below = np.tril_indices(gaussians.width, -1)
    return [
        {
            "steps": part.steps,
            "scalars": part.scalars,
            "vectors": part.vectors,
            "lower": part.scatter.dense().lower[below],
        }
        if part.weight
        else None
        for part in gaussians.statistics
    ]


def unpacked(states: Sequence[Mapping[str, Any] | None], width: int) -> Gaussians:
    empty, below, parts = unshrunk(len(states), width), np.tril_indices(width, -1), {}
    for k, state in enumerate(states):
        if state is not None:
            lower = np.zeros((width, width))
            lower[below] = saved_array(state, "lower", len(below[0]))
            parts[k] = Moments.from_state(empty.statistics[k].options, {**state, "lower": lower})
    return empty.absorbed([parts])
