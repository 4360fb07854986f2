"""The baselines: streaming Gaussians that ignore correlations, at O(p) a row.

They offer the parts of `Moments` and of `ShrinkageUpdater` that a set of Gaussians uses.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from seqshrink.checks import saved_array

SMALLEST_WEIGHT = 1e-150  # decay stops here, short of underflow in Σw²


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
        if not weights.any():
            return cls(np.zeros(rows.shape[1]), np.zeros(rows.shape[1]))
        # Subtracting one of the rows first makes a constant feature exactly zero.
        origin, total = rows[weights.argmax()].astype(np.float64), float(weights.sum())
        centred = rows - origin
        offset = weights / total @ centred
        centred -= offset
        centred *= centred
        return cls(origin + offset, weights @ centred, total, float(weights @ weights.clip(max=1)))

    @property
    def n(self) -> float:
        return self.weight**2 / self.squared_weight if self.squared_weight else 0.0

    @property
    def variances(self) -> np.ndarray:
        return self.scatter / self.weight

    def merge(self, new: "Marginals") -> "Marginals":
        if not (self.weight and new.weight):
            return self if self.weight else new
        weight, gap = self.weight + new.weight, new.mean - self.mean
        return Marginals(
            self.mean + gap * (new.weight / weight),
            self.scatter + new.scatter + gap * gap * (self.weight * new.weight / weight),
            weight,
            self.squared_weight + new.squared_weight,
        )

    def decayed(self, factor: float) -> "Marginals":
        if self.weight * factor <= SMALLEST_WEIGHT:
            return self
        return Marginals(
            self.mean, self.scatter * factor, self.weight * factor, self.squared_weight * factor**2
        )

    def state(self, *leading: float) -> dict[str, Any]:
        scalars = np.array([*leading, self.weight, self.squared_weight], np.float64)
        return {"scalars": scalars, "mean": self.mean, "scatter": self.scatter}

    @classmethod
    def from_state(cls, state: Mapping[str, Any], width: int | None, leading: int = 0) -> Self:
        scalars, mean = (
            saved_array(state, "scalars", leading + 2),
            saved_array(state, "mean", width),
        )
        scatter = saved_array(state, "scatter", len(mean))
        if scalars.min() < 0 or scatter.min() < 0:
            raise ValueError("a saved Gaussian holds a negative weight or variance")
        return cls(mean, scatter, *scalars[leading:].tolist())


class DiagonalUpdater:
    """Σ = (1 − λ)·diag(S) + λ·(tr S / p)·I + ridge·I. With λ = 0 it is DeSTIN's own model."""

    intensity = 0.0

    def __init__(self, n_features: int, ridge: float, intensity: float = 0.0) -> None:
        self.n_features, self.ridge, self.intensity = n_features, ridge, intensity
        self._seen = Marginals(np.zeros(n_features), np.zeros(n_features))

    @property
    def n(self) -> float:
        return self._seen.n

    @property
    def mean(self) -> np.ndarray:
        return self._seen.mean

    @property
    def variances(self) -> np.ndarray:
        if self.n <= 1 + 1e-9:
            return np.full(self.n_features, self.ridge)
        sample = self._seen.variances / (1 - 1 / self.n)
        return sample + self.intensity * (sample.mean() - sample) + self.ridge

    @property
    def covariance(self) -> np.ndarray:
        return np.diag(self.variances)

    @property
    def _statistics(self) -> Marginals:
        return self._seen

    def _summarise(self, rows: np.ndarray, weights: np.ndarray | None = None) -> Marginals:
        return Marginals.of(rows, np.ones(len(rows)) if weights is None else weights)

    def _with(self, statistics: Marginals) -> Self:
        twin = object.__new__(type(self))
        vars(twin).update(vars(self), _seen=statistics)
        return twin

    def _state(self) -> dict[str, Any]:
        return self._seen.state(self.ridge)

    @classmethod
    def _from_state(cls, state: Mapping[str, Any], intensity: float = 0.0) -> Self:
        seen = Marginals.from_state(state, None, leading=1)
        if not (ridge := float(state["scalars"][0])):
            raise ValueError("a saved diagonal Gaussian has no ridge")
        return cls(len(seen.mean), ridge, intensity)._with(seen)


class IdentityUpdater(DiagonalUpdater):
    """Σ = ridge·I: only the mean is learned, as in k-means."""

    @property
    def variances(self) -> np.ndarray:
        return np.full(self.n_features, self.ridge)
