"""Which components the rows ask for.

The latest rows are cut into many small cells. These, and what is left of earlier rows, are merged
for as long as that pays. A cell that survives is a new component; that is how the mixture grows.
The rows then go to their winners a few times over, and a component that is left empty is pruned.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from seqshrink.bank.competition import nearest, seed_owners
from seqshrink.mixture.density import Density
from seqshrink.mixture.merging import best_partition
from seqshrink.mixture.settings import PURPOSES, Settings
from seqshrink.mixture.shapes import Tally
from seqshrink.mixture.stack import Stack
from seqshrink.mixture.units import Survey, Units

CELL_ROWS = 12  # the fewest rows to a cell, on average
FEW_CELLS = 4  # wide rows get this many cells even where each has fewer rows than columns
SPARE_CELLS = 16  # where few components are wanted, more cells than that find better ones
LLOYD_PASSES = 3
SETTLING_PASSES = 2
SIZEABLE = 5  # a group of fewer rows may be nothing but outliers


def organise(
    settings: Settings,
    survey: Survey,
    settled: Sequence[Tally],
    rows: np.ndarray,
    weights: np.ndarray,
    seed: int,
) -> tuple[np.ndarray, np.ndarray]:
    """The component of each settled tally and each distinct row, numbered as they first occur."""
    shape, counts = settings.shape, weights / survey.units.row_weight
    if settings.most == 1 or not len(survey.units.columns):
        return np.zeros(len(settled), np.intp), np.zeros(len(rows), np.intp)
    cells = _cut(survey.units.apply(rows), counts, _cell_count(settings, counts), seed)

    def groups_in(units: Units) -> Stack:
        new = Stack.of_rows(shape, units.apply(rows), counts, cells, cells.max() + 1)
        return Stack.of_tallies(shape, settled, units).followed_by(new)

    rough = groups_in(survey.units)
    variances = pooled(rough.counts, shape.diagonal(rough.spreads)) * survey.units.scale**2
    units = survey.within(variances)
    groups = groups_in(units)
    labels = best_partition(groups, settings.fewest, settings.most, PURPOSES[settings.purpose])
    labels = np.unique(labels, return_inverse=True)[1]

    past = Stack.blank(shape, labels.max() + 1, len(units.columns))
    for index, label in enumerate(labels[: len(settled)]):
        past.put(label, past[[label]].pooled(groups[[index]]))
    owners = labels[len(settled) :][cells]
    owners = _settle(past, units.apply(rows), counts, owners, settings.fewest)
    everything = _renumbered(np.concatenate([labels[: len(settled)], owners]))
    return everything[: len(settled)], everything[len(settled) :]


def pooled(counts: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """The mean of the groups' variances (K, p), without groups that may be outliers."""
    counts = counts * sizeable(counts)
    return counts / counts.sum() @ variances


def sizeable(counts: np.ndarray) -> np.ndarray:
    return counts >= min(SIZEABLE, counts.max() / 2)


def _cell_count(settings: Settings, counts: np.ndarray) -> int:
    rows = min(len(counts), counts.sum())
    by_width = rows / (settings.width ** (settings.shape.axes - 1) / 2)
    affordable = min(rows / CELL_ROWS, max(by_width, FEW_CELLS), max(settings.most, SPARE_CELLS))
    if settings.n_components == "auto":
        return max(int(min(affordable, 2 * settings.most)), 1)
    return max(int(affordable), 2 * settings.fewest)


def _cut(rows: np.ndarray, counts: np.ndarray, cells: int, seed: int) -> np.ndarray:
    """k-means, briefly."""
    owners = _renumbered(seed_owners(rows, cells, seed, counts))
    for _ in range(LLOYD_PASSES):
        members = (owners == np.arange(owners.max() + 1)[:, None]) * counts
        owners = _renumbered(nearest(rows, members @ rows / members.sum(axis=1, keepdims=True)))
    return owners


def _settle(
    past: Stack, rows: np.ndarray, counts: np.ndarray, owners: np.ndarray, fewest: int
) -> np.ndarray:
    """Give each row to its winner and estimate again, unless too few components would be left."""
    for _ in range(SETTLING_PASSES if len(past) > 1 else 0):
        whole = past.pooled(Stack.of_rows(past.shape, rows, counts, owners, len(past)))
        alive = np.flatnonzero(whole.counts)
        winners = alive[Density.of(whole[alive]).winners(rows)]
        if (winners == owners).all() or len(np.union1d(winners, past.counts.nonzero())) < fewest:
            break
        owners = winners
    return owners


def _renumbered(labels: np.ndarray) -> np.ndarray:
    _, first, which = np.unique(labels, return_index=True, return_inverse=True)
    return first.argsort().argsort()[which]
