"""The mixture on a stream.

Each row joins its winner at once. The latest rows are also kept in a window, where they may still
change component when the mixture is organised again. Rows that leave the window are settled: only
their moments remain, one tally for each component.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from seqshrink.bank.competition import log_mixture, summarise
from seqshrink.bank.diagonal import Marginals
from seqshrink.mixture.density import Density
from seqshrink.mixture.sample import NEGLIGIBLE, Sample, distinct, uniform
from seqshrink.mixture.settings import Settings
from seqshrink.mixture.shapes import Tally
from seqshrink.mixture.stack import Stack
from seqshrink.mixture.structure import organise, pooled, sizeable
from seqshrink.mixture.units import Survey, Units

# The mixture is organised again
GROWTH = 0.125  # once this share of all rows is new,
LONGEST_WAIT = 16  # or this many windows of rows,
MOVED = 5  # or half a window, if a column's mean has moved by this many standard errors,
STRAIN = 0.25  # or once rows that fit nowhere would widen components by this share.
SHORTEST_WAIT = 16  # however short the memory
SLACK = 64  # rows leave the window at least this many at a time
FADED = 0.01  # a settled tally that forgetting has brought below this many rows is pruned
FEWEST_UNIQUE = 256  # repeated rows are discounted, but never to fewer observations than this
USUAL = 0.9  # heavier rows than this quantile are taken for true point masses
# These three keep weights from underflow.
LIGHTEST = 1e-150  # a smaller weight counts as none
FAINTEST = 1e-50  # where only rows without weight arrive, decay stops here
FASTEST_FORGETTING = 1e-3  # a faster one also leaves a single row


@dataclass(frozen=True)
class Window:
    rows: np.ndarray
    weights: np.ndarray
    owners: np.ndarray

    def __getitem__(self, which: np.ndarray) -> Window:
        return Window(self.rows[which], self.weights[which], self.owners[which])


@dataclass(frozen=True)
class Fit:
    """The components, and all that scoring needs."""

    tallies: dict[int, Tally]  # by component, 0 … K − 1
    units: Units
    blur: np.ndarray  # added to the variances of every component
    density: Density

    def distances(self, rows: np.ndarray) -> np.ndarray:
        departures = self.units.departure * self.units.departures(rows).sum(axis=1)
        return self.density.distances(self.units.apply(rows)) + departures

    def joint(self, rows: np.ndarray) -> np.ndarray:
        """(K, n): the log of each component's share times its density, up to a constant."""
        return self.density.joint(self.density.distances(self.units.apply(rows)))

    def log_density(self, rows: np.ndarray) -> np.ndarray:
        scaled = log_mixture(self.density.joint(self.distances(rows)), rows.shape[1])
        return scaled - np.log(self.units.scale).sum()


@dataclass(frozen=True)
class Mixture:
    settings: Settings
    window: Window
    sample: Sample
    settled: dict[int, Tally]  # by component
    fit: Fit | None = None
    steps: int = 0  # rows so far, whatever their weight
    organised_at: int = 0
    strain: float = 0.0

    @classmethod
    def empty(cls, settings: Settings) -> Mixture:
        window = Window(np.empty((0, settings.width)), np.empty(0), np.empty(0, np.intp))
        return cls(settings, window, Sample.empty(settings.width), {})

    @property
    def fitted(self) -> Fit:
        if self.fit is None:
            raise ValueError("there is nothing to fit: no rows, or every sample_weight is zero")
        return self.fit

    def learned(self, rows: np.ndarray, weights: np.ndarray) -> Mixture:
        """The mixture after these checked rows."""
        if not len(rows):
            return self
        count = -(-len(rows) // self.settings.window)
        for part in zip(np.array_split(rows, count), np.array_split(weights, count), strict=True):
            self = self._stepped(*part)
        return self

    def _stepped(self, rows: np.ndarray, weights: np.ndarray) -> Mixture:
        settings, fit = self.settings, self.fit
        draws = uniform(settings.seed, self.steps, len(rows))
        forgetting = max(settings.forgetting, FASTEST_FORGETTING)
        decay = forgetting ** len(rows)
        weights = weights * forgetting ** np.arange(len(rows) - 1.0, -1, -1)
        steps = self.steps + len(rows)
        if fit is not None:  # decay stops short of underflow, which only later rows could tell
            decay = max(decay, min(FAINTEST / fit.units.row_weight, 1.0), NEGLIGIBLE)
        counted = weights > max(LIGHTEST, NEGLIGIBLE * weights.max())
        rows, weights, draws = rows[counted], weights[counted], draws[counted]
        if fit is None and not len(rows):
            return self

        owners, strain = np.zeros(len(rows), np.intp), self.strain * decay
        if fit is not None:
            owners, added = _compete(fit, rows, weights, decay)
            strain += added
        old = self.window
        window = Window(
            np.concatenate([old.rows, rows]),
            np.concatenate([old.weights * decay, weights]),
            np.concatenate([old.owners, owners]),
        )
        sample = self.sample.extended(rows, weights, draws, decay)
        settled = self._decayed(self.settled, decay)
        new = Mixture(settings, window, sample, settled, fit, steps, self.organised_at, strain)
        if len(window.rows) > settings.window + SLACK:
            new = new._slid()
        if fit is None or new._is_due():
            return new.organised()
        touched = self._summary(Window(rows, weights, owners))
        tallies = _merged([*self._decayed(fit.tallies, decay).items(), *touched.items()])
        stack = Stack.of_tallies(settings.shape, [tallies[k] for k in touched], fit.units)
        revised = Density.of(stack, fit.density.eases[list(touched)], fit.blur)
        density = fit.density.revised(list(touched), revised, decay)
        return replace(new, fit=replace(fit, tallies=tallies, density=density))

    def _is_due(self) -> bool:
        since, window = self.steps - self.organised_at, self.settings.window
        memory = max(self.settings.memory, SHORTEST_WAIT)
        wait = min(GROWTH * self.steps, memory, LONGEST_WAIT * window)
        if self.strain >= STRAIN or since >= wait:
            return True
        return since >= window / 2 and self._has_moved()

    def _has_moved(self) -> bool:
        """Whether the window's mean is not that of all rows, as on a sorted or drifting stream."""
        fit, shares = self.fitted, self.window.weights / self.window.weights.sum()
        mean = np.average(fit.density.means, axis=0, weights=fit.density.counts)
        gaps = fit.units.apply(self.window.rows) - mean
        return bool(((shares @ gaps) ** 2 > MOVED**2 * (shares**2 @ gaps**2)).any())

    def _slid(self) -> Mixture:
        """Settle the rows for which the window has no room."""
        leaving = len(self.window.rows) - self.settings.window
        gone = self._summary(self.window[np.flatnonzero(self.window.weights[:leaving] > LIGHTEST)])
        settled = _merged([*self.settled.items(), *gone.items()])
        staying = self.window[np.arange(leaving, len(self.window.rows))]
        return replace(self, window=staying, settled=settled)

    def organised(self) -> Mixture:
        """The mixture with its units measured, and its components chosen, afresh."""
        settings, shape = self.settings, self.settings.shape
        window = self.window[self.window.weights > NEGLIGIBLE * self.window.weights.max()]
        first, which = distinct(window.rows)
        weights = np.bincount(which, window.weights)
        unit = _row_weight(window.weights, weights)
        settled = self._unfaded(unit)

        whole = Marginals.of(window.rows, window.weights)
        for tally in settled:
            scatter = shape.variances(tally) * tally.weight
            whole = whole.merge(Marginals(shape.mean(tally), scatter, tally.weight))
        survey = Survey.of(self.sample, whole, unit)

        seed = (settings.seed + self.organised_at) % 2**32
        labels, owners = organise(settings, survey, settled, window.rows[first], weights, seed)
        window = replace(window, owners=owners[which])
        past = _merged(zip(labels.tolist(), settled, strict=True))
        tallies = _merged([*past.items(), *self._summary(window).items()])

        counts = np.array([tally.weight / unit for tally in tallies.values()])
        variances = np.array([shape.variances(tally) for tally in tallies.values()])
        units = survey.within(pooled(counts, variances)[survey.units.columns])
        stack = Stack.of_tallies(shape, list(tallies.values()), units)
        eases, blur = stack.best_eases(settings.aim.eases), np.zeros(len(units.columns))
        if settings.aim.blur:
            blur = settings.aim.blur * stack[sizeable(counts)].noise(settings.aim.eases)
        fit = Fit(tallies, units, blur, Density.of(stack, eases, blur))
        return Mixture(settings, window, self.sample, past, fit, self.steps, self.steps)

    def _unfaded(self, row_weight: float) -> list[Tally]:
        """The settled tallies that still matter. With one component, that one always does."""
        least = row_weight * (FADED if self.settings.most > 1 else NEGLIGIBLE)
        return [tally for tally in self.settled.values() if tally.weight > least]

    def _summary(self, part: Window) -> dict[int, Tally]:
        blank = self.settings.shape.blank(self.settings.width)
        return summarise(blank, part.rows, part.owners, part.weights)

    def _decayed(self, tallies: dict[int, Tally], decay: float) -> dict[int, Tally]:
        if decay == 1:
            return tallies
        return {k: self.settings.shape.decayed(tally, decay) for k, tally in tallies.items()}


def _compete(
    fit: Fit, rows: np.ndarray, weights: np.ndarray, decay: float
) -> tuple[np.ndarray, float]:
    """Each row's winner, and the strain: how much rows that do not fit widen their winners."""
    distances = fit.distances(rows)
    winners = fit.density.joint(distances).argmax(axis=0)
    # Rows of the component itself hardly ever lie beyond this.
    edge = 3 * len(fit.units.columns) + 25
    excess = np.maximum(distances[winners, np.arange(len(rows))] - edge, 0)
    shares = weights / (weights + fit.density.counts[winners] * fit.units.row_weight * decay)
    return winners, float(shares @ np.minimum(excess, 1e100))


def _row_weight(weights: np.ndarray, distinct_weights: np.ndarray) -> float:
    """The weight of one observation. Where most rows are repeated, a repeat is no new evidence."""
    single = float(weights / weights.sum() @ np.minimum(weights, 1))
    usual = np.minimum(distinct_weights, np.quantile(distinct_weights, USUAL))
    repeats = min(usual / usual.sum() @ usual, weights.sum() / FEWEST_UNIQUE)
    return max(single, float(repeats))


def _merged(parts: Iterable[tuple[int, Tally]]) -> dict[int, Tally]:
    """One tally for each component that is named, in the order of the components."""
    merged: dict[int, Tally] = {}
    for k, tally in parts:
        merged[k] = merged[k].merge(tally) if k in merged else tally
    return dict(sorted(merged.items()))
