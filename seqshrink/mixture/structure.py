"""Which components the rows ask for.

The latest rows are cut into many small cells. These, and what is left of earlier rows, are merged
for as long as that pays. A cell that survives is a new component; that is how the mixture grows.
The rows then go to their winners a few times over, and a component that is left empty is pruned.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from seqshrink.bank.competition import log_mixture, nearest, seed_owners
from seqshrink.mixture.density import Density
from seqshrink.mixture.merging import best_partition
from seqshrink.mixture.settings import Purpose, Settings
from seqshrink.mixture.shapes import Tally
from seqshrink.mixture.stack import Stack
from seqshrink.mixture.units import Survey, Units

CELL_ROWS = 12  # the fewest rows to a cell, on average
FEW_CELLS = 4  # wide rows get this many cells even where each has fewer rows than columns
SPARE_CELLS = 16  # where few components are wanted, more cells than that find better ones
LLOYD_PASSES = 3
SETTLING_PASSES = 2
EVEN_NAMING = 0.2  # a cost of naming so low that partitions come out even
MARGIN = 1e-6  # counts are sums of weights: rounding must not decide where they are whole numbers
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
    groups, scaled = groups_in(units), units.apply(rows)

    def attempt(aim: Purpose) -> tuple[np.ndarray, np.ndarray, Stack]:
        labels = _renumbered(best_partition(groups, settings.fewest, settings.most, aim))
        past = Stack.blank(shape, labels.max() + 1, len(units.columns))
        for index, label in enumerate(labels[: len(settled)]):
            past.put(label, past[[label]].pooled(groups[[index]]))
        owners = _settle(past, scaled, counts, labels[len(settled) :][cells], settings)
        return labels[: len(settled)], owners, past

    def likelihood(result: tuple[np.ndarray, np.ndarray, Stack]) -> float:
        density = _fitted(result[2], scaled, counts, result[1], settings)[1]
        return float(counts @ log_mixture(density.joint(density.distances(scaled)), 0))

    best = attempt(settings.aim)
    if settings.n_components != "auto" and not settled:
        # Told to make more components than it would, merging leaves tiny ones, which cost least
        # to name. While every row is at hand, evener partitions can be judged against that.
        evener = attempt(settings.aim._replace(naming=EVEN_NAMING))
        best = max(best, evener, key=likelihood)
    everything = _renumbered(np.concatenate(best[:2]))
    return everything[: len(settled)], everything[len(settled) :]


def pooled(counts: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """The mean of the groups' variances (K, p), without groups that may be outliers."""
    counts = counts * sizeable(counts)
    return counts / counts.sum() @ variances


def sizeable(counts: np.ndarray) -> np.ndarray:
    return counts >= min(SIZEABLE, counts.max() / 2) - MARGIN


def _cell_count(settings: Settings, counts: np.ndarray) -> int:
    """As many as the distinct rows can fill. One that is often repeated fills a cell alone."""
    rows = min(np.maximum(CELL_ROWS * (counts >= CELL_ROWS - MARGIN), 1).sum(), counts.sum())
    by_width = rows / (settings.width ** (settings.shape.axes - 1) / 2)
    affordable = min(rows / CELL_ROWS, max(by_width, FEW_CELLS), max(settings.most, SPARE_CELLS))
    if settings.n_components == "auto":
        return max(int(min(affordable, 2 * settings.most) + MARGIN), 1)
    return max(int(affordable + MARGIN), 2 * settings.fewest)


def _cut(rows: np.ndarray, counts: np.ndarray, cells: int, seed: int) -> np.ndarray:
    """k-means, briefly."""
    owners = _renumbered(seed_owners(rows, cells, seed, counts))
    for _ in range(LLOYD_PASSES):
        members = (owners == np.arange(owners.max() + 1)[:, None]) * counts
        owners = _renumbered(nearest(rows, members @ rows / members.sum(axis=1, keepdims=True)))
    return owners


def _settle(
    past: Stack, rows: np.ndarray, counts: np.ndarray, owners: np.ndarray, settings: Settings
) -> np.ndarray:
    """Give each row to its winner and estimate again, unless too few components would be left."""
    for _ in range(SETTLING_PASSES if len(past) > 1 else 0):
        alive, density = _fitted(past, rows, counts, owners, settings)
        winners = alive[density.winners(rows)]
        left = np.union1d(winners, past.counts.nonzero())
        if (winners == owners).all() or len(left) < settings.fewest:
            break
        owners = winners
    return owners


def _fitted(
    past: Stack, rows: np.ndarray, counts: np.ndarray, owners: np.ndarray, settings: Settings
) -> tuple[np.ndarray, Density]:
    """The components that are not empty, and their Gaussians."""
    whole = past.pooled(Stack.of_rows(past.shape, rows, counts, owners, len(past)))
    alive = np.flatnonzero(whole.counts)
    whole = whole[alive]
    return alive, Density.of(whole, whole.best_eases(settings.aim.eases))


def _renumbered(labels: np.ndarray) -> np.ndarray:
    _, first, which = np.unique(labels, return_index=True, return_inverse=True)
    return first.argsort().argsort()[which]
