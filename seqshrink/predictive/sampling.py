"""A reservoir of weighted rows, under forgetting.

A row's priority comes from its values, not from its place. So the sample does not depend on the
order of the rows or on how they are cut into blocks, and copies of a row are left out together.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from seqshrink.copies import copies, merged
from seqshrink.gaussians.reservoir import Reservoir
from seqshrink.moments import SMALLEST_WEIGHT, Moments

KEPT_ROWS = 1000
WHOLE = 0.99  # a sample with this share of a class's weight lacks no row


def sample(rows: np.ndarray, labels: Any, weights: np.ndarray, forgetting: float) -> Reservoir:
    names, classes = np.unique(labels, return_inverse=True)
    classes, ages = classes.ravel(), np.empty(len(rows))
    ages[np.argsort(classes, kind="stable")] = np.repeat(
        np.bincount(classes).cumsum(), np.bincount(classes)
    ) - np.arange(1, len(rows) + 1)
    # The logarithm of an exponential variate: adding −log w to it samples in proportion to w.
    priorities = np.log(-np.log(uniforms(rows)))
    places = Reservoir(np.arange(len(rows)), np.array(names.tolist())[classes], weights, priorities)
    kept = _aged(places, ages, forgetting).thinned(KEPT_ROWS)
    return replace(kept, rows=rows[kept.rows])


def followed_by(earlier: Reservoir, later: Reservoir, moments: Mapping[Any, Moments]) -> Reservoir:
    """The reservoir of two streams, one after the other. `moments` are those of the later one."""
    if not len(earlier):
        return later
    if not moments:
        return earlier
    steps = [moments[label].steps if label in moments else 0 for label in earlier.labels.tolist()]
    forgetting = next(iter(moments.values())).options.forgetting
    return _aged(earlier, np.array(steps), forgetting).joined(later, KEPT_ROWS)


def grouped(kept: Reservoir, class_weights: np.ndarray) -> Reservoir:
    """With near copies as one row, so that they are left out together. Labels are class numbers."""
    sampled = np.bincount(kept.labels, kept.weights, len(class_weights))
    means = np.zeros((len(sampled), kept.rows.shape[1]))
    np.add.at(means, kept.labels, (kept.weights / sampled[kept.labels])[:, None] * kept.rows)
    # Nearness is judged within classes, so that a compact class is not one group.
    near = copies(kept.rows - means[kept.labels], stream=False)
    keys = near * len(sampled) + kept.labels
    _, first, which, sizes = np.unique(keys, True, True, True)
    if len(first) == len(kept):
        return kept
    # The sample holds only a share of each group, whose usual size its pairs of copies tell.
    share = np.minimum(sampled / class_weights, 1)[kept.labels]
    usual = 1 + np.mean((sizes[which] - 1) / share)
    sizes_in_stream = np.where(share[first] < WHOLE, np.maximum(usual, sizes), sizes)
    weights = np.bincount(which, kept.weights) * sizes_in_stream / sizes
    return replace(kept.take(first), rows=merged(kept.rows, kept.weights, which), weights=weights)


def _aged(kept: Reservoir, ages: np.ndarray, forgetting: float) -> Reservoir:
    """After this many more rows of each one's class. Those that weigh nothing are dropped."""
    weights = kept.weights * forgetting**ages
    aged = replace(kept, weights=weights, priorities=kept.priorities - ages * np.log(forgetting))
    alive = weights >= SMALLEST_WEIGHT
    return aged if alive.all() else aged.take(alive)


def uniforms(rows: np.ndarray) -> np.ndarray:
    """A number in (0, 1) for each row of float64, which looks random and is fixed by its bits."""
    words = np.ascontiguousarray(rows).view(np.uint32)
    factors = _mixed(np.arange(1, words.shape[1] + 1, dtype=np.uint64))
    sums = np.einsum("ij,j->i", words, factors, dtype=np.uint64)
    return ((_mixed(sums) >> np.uint64(12)) + 0.5) / 2.0**52


def _mixed(bits: np.ndarray) -> np.ndarray:
    """The output function of SplitMix64 (Steele, Lea and Flood 2014)."""
    bits = bits * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(factor)
    return bits ^ (bits >> np.uint64(31))
