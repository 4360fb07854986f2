"""One Gaussian of a row with its recent past. All rows here are standardised, and may hold NaN.

A lagged row is (xₜ, xₜ₋₁, …, xₜ₋ₗ), as in dynamic PCA (Ku, Storer and Georgakis 1995). Shrinking
its covariance towards a diagonal would say that successive values are unrelated. So it is shrunk
in the features (uₜ, …, uₜ₋ₗ₊₁, xₜ₋ₗ), for uₜ = xₜ − ρ·xₜ₋₁, where a diagonal says that each column
is an AR(1) process of its own.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.linalg import eigh

from seqshrink.gaussians.structures import Full
from seqshrink.monitor.kernel import draw_missing
from seqshrink.updater import ShrinkageUpdater

FEWEST_PAIRS = 8  # successive values, from which a column's ρ is estimated
LEAST_NOISE = 1e-8  # as a share of a column's variance; a copy of a column is no more exact
# With about as many features as rows, nonlinear shrinkage leaves some eigenvalues far too small.
NEARLY_SQUARE = 0.65, 1.25
STRETCHES = 10  # a direction is slow if it varies between the means of this many stretches
DOUBT = 8.0  # how much wider a slow direction is taken to be; see `_doubt`
WANDERING = 8.0  # a direction always wanders if its unseen variance is this many times the seen


def lagged_rows(rows: np.ndarray, skipped: np.ndarray, lags: int) -> np.ndarray:
    """(n, (lags + 1)·p), with NaN for the rows that were skipped and those before the first."""
    places = np.cumsum(1 + np.minimum(skipped, lags).astype(np.intp)) + lags
    spaced = np.full((places[-1] + 1, rows.shape[1]), np.nan)
    spaced[places] = rows
    return spaced[places[:, None] - np.arange(lags + 1)].reshape(len(rows), -1)


@dataclass(frozen=True)
class Estimator:
    """Estimates the covariance of lagged rows."""

    diagonal: bool
    rho: np.ndarray  # of each column
    count: int  # of all the rows, held-out ones included
    noise: np.ndarray  # a variance that each value is given on top of what was seen

    @classmethod
    def of(cls, diagonal: bool, rows: np.ndarray, skipped: np.ndarray, least: np.ndarray) -> Self:
        """`least` is the least variance of each column's error of prediction."""
        steps = np.diff(rows, axis=0)[skipped[1:] == 0]
        pairs = np.isfinite(steps).sum(axis=0)
        rho = 1 - np.nansum(steps * steps, axis=0) / np.maximum(2 * pairs, 1)
        rho = np.where((pairs >= FEWEST_PAIRS) & (least < 1), rho.clip(-1 + 1e-9, 1 - 1e-9), 0)
        seen = (least < 1) * (1 - rho**2)
        return cls(diagonal, rho, len(rows), np.maximum(least - seen, LEAST_NOISE))

    def covariance(self, lagged: np.ndarray) -> np.ndarray:
        """Of complete lagged rows."""
        p, width = len(self.rho), lagged.shape[1]
        rho, features = np.tile(self.rho, width // p - 1), lagged.copy()
        features[:, :-p] -= rho * lagged[:, p:]
        varying = np.flatnonzero((features != features[0]).any(axis=0))
        covariance = np.zeros((width, width))
        if len(varying) and self.diagonal:
            covariance[varying, varying] = features[:, varying].var(axis=0)
        elif len(varying):
            square = NEARLY_SQUARE[0] < len(varying) / self.count < NEARLY_SQUARE[1]
            updater = ShrinkageUpdater(len(varying), "oas" if square else "nonlinear", "diagonal")
            covariance[np.ix_(varying, varying)] = updater.update(features[:, varying]).covariance
        return self._unfiltered(covariance) + np.diag(np.tile(self.noise, width // p))

    def _unfiltered(self, covariance: np.ndarray) -> np.ndarray:
        """The covariance of the lagged row, from that of the features. It works in place."""
        p = len(self.rho)
        for side in (covariance, covariance.T):
            for start in range(len(side) - 2 * p, -1, -p):
                side[start : start + p] += self.rho[:, None] * side[start + p : start + 2 * p]
        return covariance

    def completed(self, lagged: np.ndarray) -> np.ndarray:
        """With each NaN drawn given the rest of its lagged row: stochastic EM (Nielsen 2000).

        A mean in its place would make the variances too small, and the relations too tight.
        """
        absent = np.isnan(lagged)
        partial, p, width = absent.any(axis=1), len(self.rho), lagged.shape[1]
        variances = np.append(np.tile(1 - self.rho**2, width // p - 1), np.ones(p))
        covariance = self._unfiltered(np.diag(variances + LEAST_NOISE))
        fixed = np.tile(self.noise >= 1, width // p)
        random, filled, centre = np.random.default_rng(0), lagged.copy(), np.zeros(width)
        # Each round recovers about the observed share of what the last one left wrong.
        share = absent[:, :p][:, ~fixed[:p]].sum() / (len(lagged) * p)
        rounds = min(round(3 + 45 * share), 15) if share else 1
        for remaining in reversed(range(rounds * partial.any())):
            rows = lagged[partial] - centre
            draw_missing(np.linalg.inv(covariance), rows, random.standard_normal(absent.sum()))
            rows[:, fixed] = 0
            filled[partial] = rows + centre
            if remaining:
                covariance = self.covariance(filled)
                centre = np.tile(filled[:, :p].mean(axis=0), width // p)
        return filled

    def unseen_covariance(self, rows: np.ndarray, level: np.ndarray) -> np.ndarray:
        """Ω, the doubt about the centre: what is slow has shown only a part of its range.

        It covers slow directions, as in slow feature analysis (Wiskott and Sejnowski 2002), and
        each column whose departure from the others is slow. `level` is the rows' covariance.
        """
        length = max(len(rows) // STRETCHES, min(len(rows) // 2, STRETCHES), 1)
        step = max(length // 4, 1)
        sums, apart = np.cumsum(rows - rows.mean(axis=0), axis=0)[::step], length // step
        means = (sums[apart:] - sums[:-apart]) / (apart * step)
        slow = means.T @ means / len(means)
        shares, vectors = eigh(np.diag(slow.diagonal()) if self.diagonal else slow, level)
        precisions, loadings = np.square(vectors).sum(axis=1), level @ vectors
        own = np.square(vectors) @ shares / precisions
        return loadings * _doubt(shares) @ loadings.T + np.diag(_doubt(own) / precisions)

    def wandering(self, rows: np.ndarray) -> np.ndarray:
        """The projection of a row on the directions in which the centre is mostly in doubt."""
        level = self.covariance(rows)
        doubts, vectors = eigh(self.unseen_covariance(rows, level), level)
        chosen = vectors[:, doubts > WANDERING]
        return level @ chosen @ chosen.T

    def precision(self, lagged: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The inverse covariances of a lagged row and of a row, about a centre that is in doubt."""
        p, covariance = len(self.rho), self.covariance(lagged)
        unseen = self.unseen_covariance(lagged[:, :p], covariance[:p, :p])
        covariance += np.tile(unseen, (len(covariance) // p,) * 2)
        root = Full().whitener(covariance)  # triangular, so its first block is the row's own
        return root.T @ root, root[:p, :p].T @ root[:p, :p]


def _doubt(shares: np.ndarray) -> np.ndarray:
    """The unseen variance for each unit of seen variance, of which this share is slow."""
    return DOUBT * shares**2 / (1.02 - np.minimum(shares, 1))


def whitener(precision: np.ndarray) -> np.ndarray:
    """W with WᵀW = P, whose outputs stay close to their own columns (Kessy et al. 2018)."""
    units = np.sqrt(precision.diagonal())
    values, vectors = np.linalg.eigh(precision / units / units[:, None])
    return vectors * np.sqrt(np.maximum(values, 1e-16)) @ vectors.T * units


def centre_estimator(precision: np.ndarray, p: int) -> np.ndarray:
    """(p, width): from a lagged row to the centre that suits it best, by generalised least squares.

    Unlike the row itself, that centre keeps relations over time, as of a flow and its total.
    """
    pulls = precision.reshape(-1, p, len(precision)).sum(axis=0)
    return np.linalg.solve(pulls.reshape(p, -1, p).sum(axis=1), pulls)


def error_whitener(precision: np.ndarray, p: int) -> np.ndarray:
    """(p, width): from a lagged row to its whitened error of one-step prediction."""
    return np.linalg.solve(whitener(precision[:p, :p]).T, precision[:p])
