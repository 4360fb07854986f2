"""Moments of a fixed intensity, cut down to their first features and packed for small files."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from seqshrink.checks import saved_array
from seqshrink.moments import Moments
from seqshrink.options import Options
from seqshrink.scatter import Dense


def moments_of(rows: np.ndarray) -> Moments:
    return Moments.of(_options(rows.shape[1]), rows.astype(np.float64), np.ones(len(rows)))


def leading(moments: Moments, width: int) -> Moments:
    """What the same rows would have given, had they held only their first `width` features."""
    if width == moments.options.n_features:
        return moments
    scalars, vectors = np.array(moments.scalars), np.array(moments.vectors[:, :width])
    result = replace(moments, options=_options(width), scalars=scalars, vectors=vectors)
    result.set_scatter(Dense(np.array(moments.scatter.dense().lower[:width, :width])))
    return result


def packed(moments: Moments) -> dict[str, Any]:
    lower = moments.scatter.dense().lower
    state = {"steps": moments.steps, "scalars": moments.scalars, "vectors": moments.vectors}
    return state | {"lower": lower[np.tril_indices(len(lower), -1)]}


def unpacked(state: Mapping[str, Any], width: int) -> Moments:
    lower = np.zeros((width, width))
    lower[np.tril_indices(width, -1)] = saved_array(state, "lower", width * (width - 1) // 2)
    return Moments.from_state(_options(width), {**state, "lower": lower})


def _options(width: int) -> Options:
    """The intensity comes later, from a `Setting`. A fixed one needs no fourth moments."""
    return Options(width, 1.0, "identity", "exact", True, 1.0, 0.0, 1)
