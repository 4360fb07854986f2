"""Which components the rows ask for.

The latest rows are cut into many small cells. These, and what is left of earlier rows, are merged
for as long as that pays. A cell that survives is a new component; that is how the mixture grows.
The rows then go to their winners a few times over, and a component that is left empty is pruned.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from seqshrink.gaussians.collection import Gaussians
from seqshrink.gaussians.competition import nearest, seed_owners
from seqshrink.gaussians.stack import Stack
from seqshrink.mixture.merging import best_partition
from seqshrink.mixture.settings import Purpose, Settings
from seqshrink.mixture.units import Survey

CELL_ROWS = 12  # the fewest rows to a cell, on average
FEW_CELLS = 4  # wide rows get this many cells even where each has fewer rows than columns
SPARE_CELLS = 16  # where few components are wanted, more cells than that find better ones
LLOYD_PASSES = 3
STRETCHED_PASSES = 10
TIGHTEST = 0.02  # added to a column's share of variance within cells, which bounds its stretch
SETTLING_PASSES = 2
EVEN_NAMING = 0.2  # a cost of naming so low that partitions come out even
MARGIN = 1e-6  # counts are sums of weights: rounding must not decide where they are whole numbers
SIZEABLE = 5  # a group of fewer rows may be nothing but outliers


def organise(
    settings: Settings,
    survey: Survey,
    past: Gaussians,
    settled: np.ndarray,
    rows: np.ndarray,
    weights: np.ndarray,
    seed: int,
) -> tuple[np.ndarray, np.ndarray]:
    """The component of each `settled` member of `past` and each distinct row, as they occur."""
    kind, counts = settings.kind, weights / survey.units.row_weight
    if settings.most == 1 or not len(survey.units.columns):
        return np.zeros(len(settled), np.intp), np.zeros(len(rows), np.intp)
    rough_rows = survey.units.apply(rows)
    cells = _cut(rough_rows, counts, _cell_count(settings, counts), seed, settings.aim.heeds_gaps)

    new = Stack.of_rows(kind, rough_rows, counts, cells, cells.max() + 1)
    rough = survey.units.stack(past, settled).followed_by(new)
    variances = pooled(rough.counts, rough.variances) * survey.units.scale**2
    del rough_rows  # wide rows make it large
    units = survey.within(variances)
    old = units.stack(past, settled)
    pieces = _Pieces(settings, old, units.apply(rows), counts)
    best = pieces.improved(cells, settings.aim)
    if settings.n_components != "auto" and not len(settled):
        # Told to make more components than it would, merging leaves tiny ones, which cost least
        # to name. While every row is at hand, evener partitions can be judged against that.
        evener = pieces.improved(cells, settings.aim._replace(naming=EVEN_NAMING))
        best = max(best, evener, key=pieces.likelihood)
    best = _renumbered(best)
    return best[: len(settled)], best[len(settled) :]


@dataclass(frozen=True)
class _Pieces:
    """What is to be shared out. *Labels* name the component of each old group, then of each row."""

    settings: Settings
    old: Stack
    rows: np.ndarray
    counts: np.ndarray

    def improved(self, cells: np.ndarray, aim: Purpose) -> np.ndarray:
        """Merge and settle. A cell that lay across a gap is left with few rows, so merge again."""
        labels = np.concatenate([np.arange(len(self.old)), len(self.old) + cells])
        for attempt in range(aim.mergings):
            groups = self._groups(labels)
            partition = best_partition(groups, self.settings.fewest, self.settings.most, aim)
            if attempt and len(np.unique(partition)) == len(groups):
                break
            labels = self._settled(_renumbered(partition[labels]))
        return labels

    def likelihood(self, labels: np.ndarray) -> float:
        density = self.settings.aim.shrinkage.density(self._groups(labels))
        return float(self.counts @ density.log_density(self.rows))

    def _settled(self, labels: np.ndarray) -> np.ndarray:
        """Give each row to its winner, unless too few components would be left."""
        for _ in range(SETTLING_PASSES if labels.any() else 0):
            winners = self.settings.aim.shrinkage.density(self._groups(labels)).winners(self.rows)
            new = _renumbered(np.concatenate([labels[: len(self.old)], winners]))
            if (new == labels).all() or new.max() + 1 < self.settings.fewest:
                break
            labels = new
        return labels

    def _groups(self, labels: np.ndarray) -> Stack:
        kind, owners = self.old.kind, labels[len(self.old) :]
        groups = Stack.of_rows(kind, self.rows, self.counts, owners, labels.max() + 1)
        for index, label in enumerate(labels[: len(self.old)]):
            groups.put(label, self.old[[index]].merged(groups[[label]]))
        return groups


def pooled(counts: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """The mean of the groups' variances (K, p), without groups that may be outliers."""
    counts = counts * sizeable(counts)
    return counts / counts.sum() @ variances


def sizeable(counts: np.ndarray) -> np.ndarray:
    return counts >= min(SIZEABLE, counts.max() / 2) - MARGIN


def _cell_count(settings: Settings, counts: np.ndarray) -> int:
    """As many as the distinct rows can fill. One that is often repeated fills a cell alone."""
    rows = min(np.maximum(CELL_ROWS * (counts >= CELL_ROWS - MARGIN), 1).sum(), counts.sum())
    by_width = rows / (settings.width ** (settings.kind.structure.axes - 1) / 2)
    affordable = min(rows / CELL_ROWS, max(by_width, FEW_CELLS), max(settings.most, SPARE_CELLS))
    if settings.n_components == "auto":
        return max(int(min(affordable, 2 * settings.most) + MARGIN), 1)
    return max(int(affordable + MARGIN), 2 * settings.fewest)


def _cut(rows: np.ndarray, counts: np.ndarray, cells: int, seed: int, stretch: bool) -> np.ndarray:
    """k-means, briefly.

    A gap in one column among many hardly shows in a distance. With `stretch`, each pass weighs a
    column by its precision within the cells, so a gap that begins to show soon parts them.
    """
    owners = _renumbered(seed_owners(rows, cells, seed, counts))
    for _ in range(STRETCHED_PASSES if stretch else LLOYD_PASSES):
        members = (owners == np.arange(owners.max() + 1)[:, None]) * counts
        centres, scale = members @ rows / members.sum(axis=1, keepdims=True), 1.0
        if stretch:
            residuals = centres[owners]
            residuals -= rows
            within = counts @ np.square(residuals, out=residuals) / counts.sum()
            scale = 1 / (within + TIGHTEST)
            del residuals
        owners = _renumbered(nearest(rows, centres, scale))
    return owners


def _renumbered(labels: np.ndarray) -> np.ndarray:
    _, first, which = np.unique(labels, return_index=True, return_inverse=True)
    return first.argsort().argsort()[which]
