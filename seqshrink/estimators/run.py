"""One call's rows on their way into a mixture or a detector: screened, then learned."""

from __future__ import annotations

from collections.abc import Callable
from copy import copy
from typing import Any

import numpy as np

from seqshrink.checks import as_rows, as_weights
from seqshrink.mixture.model import Mixture
from seqshrink.mixture.suspects import Suspects

BLOCK_NUMBERS = 2**22  # rows are scored in blocks of at most this many values for all components


def mixture_of(model: Any) -> Mixture:
    return getattr(model, "mixture", model)


def in_blocks(score: Callable[[np.ndarray], np.ndarray], rows: np.ndarray, count: int) -> Any:
    step = max(BLOCK_NUMBERS // (count * rows.shape[1]), 1)
    return np.concatenate([score(rows[i : i + step]) for i in range(0, len(rows), step)])


class Run:
    """A model on its way through the blocks of one call. Dask would take a dataclass apart."""

    def __init__(self, model: Any, held: Suspects, screen: bool) -> None:
        self.model, self.held, self.screen, self.done = model, held, screen, 0
        self.wrong: list[int] = []
        self.rare: list[int] = []

    def learned(self, rows: np.ndarray, weights: np.ndarray) -> Run:
        new, mixture = copy(self), mixture_of(self.model)
        new.done += len(rows)
        unfamiliar = (weights > 0) & self.screen
        if mixture.fit is not None and unfamiliar.any():
            unfamiliar &= in_blocks(self.model.unfamiliar, rows, len(mixture.fit.gaussians))
        if unfamiliar.any():
            arrived = Suspects(rows, weights, np.full(len(rows), float(mixture.steps)))
            new.held, passed, wrong, rare = self.held.screened(
                arrived, unfamiliar, mixture.sample, mixture.settings
            )
            new.wrong = self.wrong + (self.done + np.flatnonzero(wrong)).tolist()
            new.rare = self.rare + (self.done + np.flatnonzero(rare)).tolist()
            rows, weights = passed.rows, passed.weights
        new.model = self.model.learned(rows, weights)
        return new

    def learned_block(self, X: Any, weights: Any, width: int, name: str, start: int) -> Run:
        rows, _ = as_rows(X, width, name, start)
        return self.learned(rows, as_weights(weights, len(rows), start))


def over_blocks(run: Any, X: Any, sample_weight: Any) -> Run:
    """The model goes from block to block of a Dask array, in order, on the current scheduler."""
    import dask

    from seqshrink.estimators.cluster import blocks

    run = dask.delayed(run, traverse=False)
    for rows, _, weights, name, start in blocks(X, None, sample_weight):
        run = dask.delayed(Run.learned_block)(run, rows, weights, X.shape[1], name, start)
    return run.compute()
