"""Summarise a Dask array where it lies: one pass over its blocks, then a tree of merges.

Every task is a pure function and the tree is fixed, so a task that is run again after a worker
dies gives the same bits.
"""

from __future__ import annotations

from typing import Any

import dask
import dask.array as da
import numpy as np
from sklearn.utils.multiclass import check_classification_targets

from seqshrink.checks import as_rows, as_weights, unmasked
from seqshrink.estimators.groups import Groups, Summary
from seqshrink.estimators.labels import present_labels
from seqshrink.options import Options


def summarise(groups: Groups, X: da.Array, y: Any, sample_weight: Any) -> Summary:
    """Runs on the current Dask scheduler. Only the last summary comes back."""
    options, task = groups.blank._options, dask.delayed(_summarise_block)
    options.require_merging("a Dask array")
    level = [task(options, groups.sampled, *part) for part in blocks(X, y, sample_weight)]
    while len(level) > 1:
        pairs = zip(level[::2], level[1::2], strict=False)
        level = [dask.delayed(Summary.merge)(*pair) for pair in pairs] + level[
            len(level) // 2 * 2 :
        ]
    return level[0].compute()


def blocks(X: da.Array, y: Any, sample_weight: Any) -> list[tuple[Any, ...]]:
    """Each block's delayed rows, labels and weights, and the name and first row for its errors."""
    rows = X.rechunk({1: -1}).to_delayed().ravel()
    labels = _beside(X, y if isinstance(y, da.Array) else present_labels(y), "y")
    weights = _beside(X, sample_weight, "sample_weight")
    # A filtered array does not know where its blocks start.
    places = [
        (f"block {index} of X", 0) if np.isnan(start) else ("X", int(start))
        for index, start in enumerate(np.cumsum((0, *X.chunks[0][:-1])))
    ]
    return [(*parts, *place) for *parts, place in zip(rows, labels, weights, places, strict=True)]


def _beside(X: da.Array, column: Any, name: str) -> list[Any]:
    """A column with one entry for each row of X, cut into the same blocks."""
    if column is None or (name == "sample_weight" and np.isscalar(column)):
        return [column] * X.numblocks[0]
    if not isinstance(column, da.Array):
        column = da.from_array(np.asarray(unmasked(column)), chunks=-1)
    if column.ndim == 1 and column.shape[0] == X.shape[0]:
        return list(column.rechunk((X.chunks[0],)).to_delayed())
    if column.ndim == 1 and np.isnan(column.shape[0]) and column.numblocks[0] == X.numblocks[0]:
        return list(column.to_delayed())
    raise ValueError(
        f"{name} has shape {column.shape} where X has {X.shape}; it needs one entry for each row "
        "(where a length is nan, call compute_chunk_sizes first)"
    )


def _summarise_block(
    options: Options,
    sampled: bool,
    X: np.ndarray,
    y: np.ndarray | None,
    weights: Any,
    name: str,
    start: int,
) -> Summary:
    rows, _ = as_rows(X, options.n_features, name, start)
    if y is not None:
        if len(y) != len(rows):
            raise ValueError(f"{name} has {len(rows)} rows beside {len(y)} labels")
        y = present_labels(y, start)
        check_classification_targets(y)
    return Summary.of(options, sampled, rows, y, as_weights(weights, len(rows), start))
