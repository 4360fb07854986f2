"""Regularised discriminant analysis (Friedman 1989), from the moments of each class.

    Σₖ = (1 − λ)·[(1 − γₖ)·Sₖ + γₖ·S] + λ·sizeₖ·T + ridge·I

S is the pooled covariance and T its target. The share γₖ is the `pooling` for a class of average
size, and more for a smaller one. Friedman's target has the trace of the class's own blend; here
`sizing` is the power of that trace's ratio to the pooled one, so that 1 is his choice.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from seqshrink.gaussians.leave_out import (
    HeldOut,
    Products,
    diagonal_to_all,
    distances_to_all,
    variances_without,
    without_row,
)
from seqshrink.intensity import bessel, has_spread, target_diagonal
from seqshrink.inverse.factors import Factor, covariance, factorise
from seqshrink.inverse.rule import Rule
from seqshrink.moments import MEAN, MEAN_ERROR, UNIT, VARIANCES, Moments
from seqshrink.scatter import Rows, mix


class Regularisation(NamedTuple):
    intensity: float
    pooling: float
    sizing: float = 0.0


@dataclass
class Estimate(Moments):
    """A blended scatter, with the scale and loading that were chosen for it."""

    chosen: tuple[float, float, np.ndarray] = (1.0, 0.0, np.ones(0))

    def shrink(self) -> tuple[float, float, np.ndarray]:
        return self.chosen


def pool(classes: Sequence[Moments]) -> Moments:
    """The moments of every row's departure from its own class's mean.

    While no class holds two different rows, the spread of the means stands in, as a sphere.
    """
    options = replace(classes[0].options, inverse="exact", forgetting=1.0)
    parts = [replace(part, options=options) for part in classes]
    within = reduce(Moments.merge, map(_at_origin, parts))
    within.means = sum(part.scalars[UNIT] for part in parts) / within.scalars[UNIT]
    if has_spread(within.variances):
        return within
    sphere = replace(options, shrinkage=1.0, target="identity")
    return replace(reduce(Moments.merge, parts), options=sphere)


def effective_dimension(rule: Rule) -> float:
    """tr(Σ⁻¹S), the mean squared distance of the rule's own rows: p, less what shrinkage hides."""
    moments, scatter = rule.moments, rule.moments.scatter
    if isinstance(scatter, Rows):
        trace = rule.factor().distances(scatter.rows).sum()
    else:
        precision = rule.factor().precision()
        trace = 2 * np.vdot(precision, scatter.lower) + precision.diagonal() @ moments.variances
    size = bessel(moments.n, moments.means * moments.options.ddof)
    return min(float(trace * size), moments.options.n_features)


def _at_origin(moments: Moments) -> Moments:
    vectors = moments.vectors.copy()
    vectors[[MEAN, MEAN_ERROR]] = 0
    return replace(moments, vectors=vectors)


class Blend:
    """The Gaussians that any `Regularisation` gives to these classes, all of which have rows."""

    def __init__(self, classes: Sequence[Moments]) -> None:
        self.classes, self.pooled = classes, pool(classes)
        self.weights = np.array([part.weight for part in classes])
        self._freedom = np.array([(part.n - 1) * has_spread(part.variances) for part in classes])
        # Means are kept about one of them, so that a large offset cannot swamp their differences.
        first = classes[0]
        means = np.array([first.centre(c.vectors[MEAN]) + c.vectors[MEAN_ERROR] for c in classes])
        self._centre = np.average(means, axis=0, weights=self.weights)
        self.means = means - self._centre

    @property
    def has_spread(self) -> bool:
        return bool(self._freedom.any())

    def centre(self, rows: np.ndarray) -> np.ndarray:
        """The rows about the mean of all classes, which is the origin of `means`."""
        return self.classes[0].centre(rows) - self._centre

    def estimate(self, index: int | None, setting: Regularisation) -> Moments:
        """Of one class or, for None, of one without rows."""
        pooled = self.pooled
        if not self.has_spread:
            return pooled
        own_share, pooled_share = self._shares(index, setting)
        scatter, vectors = pooled.scatter, np.zeros_like(pooled.vectors)
        vectors[VARIANCES] = pooled.variances
        if index is not None and own_share:
            own, nothing = self.classes[index], vectors[MEAN]
            shares = own_share, pooled_share
            if pooled_share:
                scatter = mix(own.scatter, scatter, shares, nothing, pooled.most_rows)
            else:
                scatter = own.scatter.plus(own_share, nothing[None])
            vectors[VARIANCES] = own_share * own.variances + pooled_share * pooled.variances
            pooled_share = 1.0
        spread = self._bessel(pooled) * pooled.variances
        size = (pooled_share * vectors[VARIANCES].sum() / spread.sum()) ** setting.sizing
        target = size * target_diagonal(pooled.options.recipe, spread)
        scale = (1 - setting.intensity) * pooled_share
        chosen = setting.intensity, scale, setting.intensity * target + pooled.options.ridge
        return Estimate(pooled.options, 0, pooled.scalars, vectors, scatter, chosen=chosen)

    def covariance(self, index: int | None, setting: Regularisation) -> np.ndarray:
        return covariance(self.estimate(index, setting))

    def held_out(
        self, held: HeldOut, setting: Regularisation, trust: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Squared distances and log-determinants (rows, classes), each without its row.

        Class k is centred at trust[k]·means[k].
        """
        trust = np.ones(len(self.classes)) if trust is None else trust
        labels = held.sample.labels
        residuals = self.centre(held.sample.rows) - self.means[labels]
        if setting.pooling == 1:
            removed = self._removed(held, None, setting)
            return self._to_all(self.estimate(None, setting), held, residuals, removed, trust)
        present, places = np.unique(labels, return_inverse=True)
        columns = []
        for index, centre in enumerate(trust[:, None] * self.means):
            estimate, removed = self.estimate(index, setting), self._removed(held, index, setting)
            gaps, steps = (
                self.means[present] - centre,
                (labels == index) * held.steps * trust[index],
            )
            columns.append(self._to_one(estimate, residuals, gaps, places, steps, removed))
        distances, logdets = np.transpose(columns, (1, 2, 0))
        return distances, logdets

    def _to_all(
        self,
        estimate: Moments,
        held: HeldOut,
        residuals: np.ndarray,
        removed: np.ndarray,
        trust: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray]:
        factor, means = factorise(estimate), self.means
        uu = _bounded(factor, residuals, removed)
        products = Products.of(uu, residuals, held.sample.labels, means, factor.solve(means))
        distances, remainder = distances_to_all(held, products, removed, trust)
        return distances, np.broadcast_to(factor.logdet + np.log(remainder), distances.shape)

    def _to_one(
        self,
        estimate: Moments,
        residuals: np.ndarray,
        gaps: np.ndarray,
        places: np.ndarray,
        steps: np.ndarray,
        removed: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Row i lies at residuals[i] + gaps[places[i]] from this class's centre."""
        factor = factorise(estimate)
        solved = factor.solve(gaps)
        ug = np.einsum("ij,ij->i", residuals, solved[places])
        gg = np.einsum("ij,ij->i", gaps, solved)[places]
        distances, remainder = without_row(
            _bounded(factor, residuals, removed), ug, gg, steps, removed
        )
        return distances, factor.logdet + np.log(remainder)

    def _shares(self, index: int | None, setting: Regularisation) -> tuple[float, float]:
        """The factors on the class's own scatter and on the pooled one, with Bessel's."""
        own = 0.0 if index is None else (1 - setting.pooling) * self._freedom[index]
        if index is None or not own:
            return 0.0, self._bessel(self.pooled)
        own /= own + setting.pooling * self._freedom.mean()
        return own * self._bessel(self.classes[index]), (1 - own) * self._bessel(self.pooled)

    def _removed(self, held: HeldOut, index: int | None, setting: Regularisation) -> np.ndarray:
        """The factor on uuᵀ by which each row has raised this class's Σ."""
        own_share, pooled_share = self._shares(index, setting)
        labels = held.sample.labels
        rate = (
            pooled_share / self.pooled.weight + (labels == index) * own_share / self.weights[labels]
        )
        return (1 - setting.intensity) * held.masses * rate

    @staticmethod
    def _bessel(moments: Moments) -> float:
        return bessel(moments.n, moments.means * moments.options.ddof)


class DiagonalBlend(Blend):
    """The same Gaussians without their correlations."""

    def covariance(self, index: int | None, setting: Regularisation) -> np.ndarray:
        return np.diag(_variances(self.estimate(index, setting)))

    def _to_all(
        self,
        estimate: Moments,
        held: HeldOut,
        residuals: np.ndarray,
        removed: np.ndarray,
        trust: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray]:
        return diagonal_to_all(held, residuals, self.means, _variances(estimate), removed, trust)

    def _to_one(
        self,
        estimate: Moments,
        residuals: np.ndarray,
        gaps: np.ndarray,
        places: np.ndarray,
        steps: np.ndarray,
        removed: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray]:
        variances = variances_without(_variances(estimate), residuals, removed)
        away = gaps[places] + (1 + steps[:, None]) * residuals
        return (away * away / variances).sum(axis=1), np.log(variances).sum(axis=1)


def _bounded(factor: Factor, residuals: np.ndarray, removed: np.ndarray) -> np.ndarray:
    """uᵀΣ⁻¹u, no larger than it can be while Σ without the row still holds its loading.

    A rounded row can pass that bound, and would seem to leave no covariance at all.
    """
    alone = np.einsum("ij,ij->i", residuals, residuals / factor.loading)
    return np.minimum(factor.distances(residuals), alone / (1 + removed * alone))


def _variances(estimate: Moments) -> np.ndarray:
    _, scale, loading = estimate.shrink()
    return scale * estimate.variances + loading
