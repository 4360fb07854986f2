"""The mixture on a stream.

Each row joins its winner at once. The latest rows are also kept in a window, where they may still
change component when the mixture is organised again. Rows that leave the window are settled: only
their moments remain, in one Gaussian for each component.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from seqshrink.copies import are_discrete, copies, merged
from seqshrink.gaussians.adaptive import AdaptiveShrinkage
from seqshrink.gaussians.collection import Gaussians
from seqshrink.gaussians.density import Density, log_mixture
from seqshrink.gaussians.diagonal import Marginals
from seqshrink.mixture.sample import NEGLIGIBLE, Sample, joined, uniform
from seqshrink.mixture.settings import FEWEST_UNIQUE, Settings
from seqshrink.mixture.structure import organise, pooled, sizeable
from seqshrink.mixture.units import Survey, Units

# The mixture is organised again
GROWTH = 0.125  # once this share of all rows is new,
LONGEST_WAIT = 16  # or this many windows of rows,
MOVED = 5  # or half a window, if a column's mean has moved by this many standard errors,
STRAIN = 0.25  # or once rows that fit nowhere would widen components by this share.
SHORTEST_WAIT = 16  # however short the memory
SLACK = 64  # rows leave the window at least this many at a time
FADED = 0.01  # a settled Gaussian that forgetting has brought below this many rows is pruned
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
        if which.dtype == bool and which.all():
            return self
        return Window(self.rows[which], self.weights[which], self.owners[which])


@dataclass(frozen=True)
class Fit:
    """The components, and all that scoring needs."""

    gaussians: Gaussians
    units: Units
    blur: np.ndarray  # added to the variances of every component
    density: Density  # in scaled units
    factors: np.ndarray  # on each component's intensity, as `AdaptiveShrinkage` chose them
    scales: np.ndarray  # the factor on each one's sample covariance

    def updated(self, new: Window, decay: float, shrinkage: AdaptiveShrinkage) -> Fit:
        """Only the components that get rows are factored again."""
        summary = self.gaussians.summarise(new.rows, new.owners, new.weights)
        gaussians, touched = self.gaussians.absorbed([summary], decay), list(summary)
        density, scales = replace(self.density, counts=self.density.counts * decay), self.scales
        if touched:
            stack, factors = self.units.stack(gaussians, touched), self.factors[touched]
            density = density.revised(touched, shrinkage.density(stack, factors, self.blur))
            scales = scales.copy()
            scales[touched] = shrinkage.loadings(stack, factors)[0]
        return replace(self, gaussians=gaussians, density=density, scales=scales)

    @property
    def edge(self) -> float:
        """A component's own rows hardly ever lie beyond this squared distance."""
        return 3 * len(self.units.columns) + 25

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
    settled: Gaussians  # by component; some have no rows
    fit: Fit | None = None
    steps: int = 0  # rows so far, whatever their weight
    organised_at: int = 0
    strain: float = 0.0

    @classmethod
    def empty(cls, settings: Settings) -> Mixture:
        window = Window(np.empty((0, settings.width)), np.empty(0), np.empty(0, np.intp))
        return cls(settings, window, Sample.empty(settings.width), settings.gaussians(1))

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

    def unfamiliar(self, rows: np.ndarray) -> np.ndarray:
        """Which rows no sizeable component accounts for."""
        fit = self.fitted
        return fit.distances(rows)[sizeable(fit.density.counts)].min(axis=0) > fit.edge

    @property
    def distinct(self) -> int:
        """How many different rows there were: an estimate, once the sample lacks some."""
        sample, window = (
            np.bincount(copies(part.rows, self.settings.aim.largest_copies))
            for part in (self.sample, self.window)
        )
        if not self.sample.bar:
            return len(sample)
        unseen = (sample == 1).sum() * (self.steps / sample.sum() - 1)
        return round(min(len(sample) + unseen, self.steps / window.mean()))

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
            joined(old.rows, rows),
            np.concatenate([old.weights * decay, weights]),
            np.concatenate([old.owners, owners]),
        )
        sample = self.sample.extended(rows, weights, draws, decay)
        settled = self.settled.absorbed([], decay) if decay < 1 else self.settled
        new = Mixture(settings, window, sample, settled, fit, steps, self.organised_at, strain)
        if len(window.rows) > settings.window + SLACK:
            new = new._slid()
        if fit is None or new._is_due():
            return new.organised()
        fit = fit.updated(Window(rows, weights, owners), decay, settings.aim.shrinkage)
        return replace(new, fit=fit)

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
        gone = self.window[np.flatnonzero(self.window.weights[:leaving] > LIGHTEST)]
        settled = self.settled.updated(gone.rows, gone.owners, gone.weights)
        staying = self.window[np.arange(leaving, len(self.window.rows))]
        return replace(self, window=staying, settled=settled)

    def organised(self) -> Mixture:
        """The mixture with its units measured, and its components chosen, afresh."""
        settings, shrinkage = self.settings, self.settings.aim.shrinkage
        window = self.window[self.window.weights > NEGLIGIBLE * self.window.weights.max()]
        which = copies(window.rows, settings.aim.largest_copies)
        rows, weights = (
            merged(window.rows, window.weights, which),
            np.bincount(which, window.weights),
        )
        fewest = settings.aim.fewest_unique
        if (len(rows) < len(which) or weights.max() > 1) and are_discrete(rows):
            fewest = FEWEST_UNIQUE
        unit = _row_weight(window.weights, weights, fewest)
        # With one component, its settled rows always matter.
        least = unit * (FADED if settings.most > 1 else NEGLIGIBLE)
        settled = np.flatnonzero(self.settled.weights > least)

        whole, parts = Marginals.of(window.rows, window.weights), self.settled.statistics
        for part in (parts[k] for k in settled):
            whole = whole.merge(Marginals(part.mean, part.variances * part.weight, part.weight))
        survey = Survey.of(self.sample, whole, unit)

        seed, labels = (settings.seed + self.organised_at) % 2**32, np.full(len(parts), -1)
        labels[settled], owners = organise(
            settings, survey, self.settled, settled, rows, weights, seed
        )
        window = replace(window, owners=owners[which])
        past = self.settled.regrouped(labels, max(labels.max(), owners.max()) + 1)
        gaussians = past.updated(window.rows, window.owners, window.weights)

        counts = gaussians.weights / unit
        variances = np.array([part.variances for part in gaussians.statistics])
        units = survey.within(pooled(counts, variances)[survey.units.columns])
        stack = units.stack(gaussians, range(len(gaussians)))
        factors, blur = shrinkage.best(stack), np.zeros(len(units.columns))
        if settings.aim.blur:  # a share of each column's variance, given the other columns
            within = shrinkage.density(stack[sizeable(counts)].pooled())
            blur = settings.aim.blur / within.structure.precisions(within.whiteners[0])
        density = shrinkage.density(stack, factors, blur)
        fit = Fit(gaussians, units, blur, density, factors, shrinkage.loadings(stack, factors)[0])
        return Mixture(settings, window, self.sample, past, fit, self.steps, self.steps)


def _compete(
    fit: Fit, rows: np.ndarray, weights: np.ndarray, decay: float
) -> tuple[np.ndarray, float]:
    """Each row's winner, and the strain: how much rows that do not fit widen their winners."""
    distances = fit.distances(rows)
    winners = fit.density.joint(distances).argmax(axis=0)
    excess = np.maximum(distances[winners, np.arange(len(rows))] - fit.edge, 0)
    shares = weights / (weights + fit.density.counts[winners] * fit.units.row_weight * decay)
    return winners, float(shares @ np.minimum(excess, 1e100))


def _row_weight(weights: np.ndarray, distinct_weights: np.ndarray, fewest: int) -> float:
    """The weight of one observation. Where most rows are repeated, a repeat is no new evidence."""
    single = float(weights / weights.sum() @ np.minimum(weights, 1))
    usual = np.minimum(distinct_weights, np.quantile(distinct_weights, USUAL))
    repeats = min(usual / usual.sum() @ usual, weights.sum() / fewest)
    return max(single, float(repeats))
