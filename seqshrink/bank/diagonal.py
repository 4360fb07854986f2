"""The baselines: streaming Gaussians that ignore correlations, at O(p) a row.

They offer the part of `ShrinkageUpdater` that a bank uses.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from seqshrink.checks import saved_array


@dataclass(frozen=True)
class Marginals:
    """The weighted mean and scatter of each feature, with Σw and Σw² over the rows."""

    mean: np.ndarray
    scatter: np.ndarray
    weight: float = 0.0
    squared_weight: float = 0.0

    @classmethod
    def of(cls, rows: np.ndarray, weights: np.ndarray) -> "Marginals":
        """Summarise rows. A weight above 1 repeats its row; one below 1 discounts it."""
        # Subtracting one of the rows first makes a constant feature exactly zero.
        origin, total = rows[weights.argmax()], float(weights.sum())
        centred = rows - origin
        offset = weights / total @ centred
        centred -= offset
        squared_weight = float(weights @ np.minimum(weights, 1))
        return cls(origin + offset, weights @ (centred * centred), total, squared_weight)

    def merge(self, new: "Marginals") -> "Marginals":
        weight, gap = self.weight + new.weight, new.mean - self.mean
        return Marginals(
            self.mean + gap * (new.weight / weight),
            self.scatter + new.scatter + gap * gap * (self.weight * new.weight / weight),
            weight,
            self.squared_weight + new.squared_weight,
        )

    def decayed(self, factor: float) -> "Marginals":
        return Marginals(
            self.mean, self.scatter * factor, self.weight * factor, self.squared_weight * factor**2
        )


class DiagonalUpdater:
    """Σ = diag(S) + ridge·I: DeSTIN's own model."""

    def __init__(self, n_features: int, ridge: float) -> None:
        self.n_features, self.ridge = n_features, ridge
        self._seen = Marginals(np.zeros(n_features), np.zeros(n_features))

    @property
    def n(self) -> float:
        seen = self._seen
        return seen.weight**2 / seen.squared_weight if seen.squared_weight else 0.0

    @property
    def mean(self) -> np.ndarray:
        return self._seen.mean

    @property
    def variances(self) -> np.ndarray:
        if self.n <= 1 + 1e-9:
            return np.full(self.n_features, self.ridge)
        return self._seen.scatter / (self._seen.weight * (1 - 1 / self.n)) + self.ridge

    @property
    def covariance(self) -> np.ndarray:
        return np.diag(self.variances)

    def update(self, rows: np.ndarray) -> None:
        self._absorb(self._summarise(rows))

    def _summarise(self, rows: np.ndarray, weights: np.ndarray | None = None) -> Marginals:
        if weights is not None:
            return Marginals.of(rows, weights)
        mean = rows.mean(axis=0, dtype=np.float64)
        centred = rows - mean
        return Marginals(mean, np.einsum("ij,ij->j", centred, centred), len(rows), len(rows))

    def _absorb(self, new: Marginals) -> None:
        self._seen = self._seen.merge(new)

    def _decay(self, factor: float) -> None:
        if self._seen.weight * factor > 1e-100:  # stop short of underflow in Σw²
            self._seen = self._seen.decayed(factor)

    def _state(self) -> dict[str, Any]:
        seen = self._seen
        scalars = np.array([self.ridge, seen.weight, seen.squared_weight], np.float64)
        return {"scalars": scalars, "mean": seen.mean, "scatter": seen.scatter}

    @classmethod
    def _from_state(cls, state: Mapping[str, Any]) -> Self:
        scalars, mean = saved_array(state, "scalars", 3), saved_array(state, "mean", None)
        scatter = saved_array(state, "scatter", len(mean))
        if scalars[0] <= 0 or scalars.min() < 0 or scatter.min() < 0:
            raise ValueError("a saved Gaussian holds a negative weight or variance")
        ridge, weight, squared_weight = scalars.tolist()
        updater = cls(len(mean), ridge)
        updater._seen = Marginals(mean, scatter, weight, squared_weight)
        return updater


class IdentityUpdater(DiagonalUpdater):
    """Σ = ridge·I: only the mean is learned, as in k-means."""

    @property
    def variances(self) -> np.ndarray:
        return np.full(self.n_features, self.ridge)
