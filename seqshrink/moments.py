"""Running moments of a stream: summarise a block, merge two summaries, decay.

Moments are weighted means rather than sums, so that decay changes two numbers and nothing else.
`inverse.kernels.rows` holds the compiled special case of a merge, the one with a single row.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from seqshrink.checks import saved_array, saved_count
from seqshrink.intensity import has_spread, shrink
from seqshrink.options import Options
from seqshrink.scatter import Dense, Rows, Scatter, extend, mix

# Rows of `Moments.vectors`. The mean is MEAN + MEAN_ERROR, which keeps a spread of 1 exact at 1e8.
MEAN, MEAN_ERROR, VARIANCES, THIRD = range(4)
# Entries of `Moments.scalars`. UNIT is the weight of a typical observation: n = WEIGHT / UNIT.
WEIGHT, UNIT, FOURTH, OFF_NORM = range(4)
SMALLEST_WEIGHT = 1e-200  # decay stops here, short of underflow


@dataclass
class Moments:
    """All that the estimate needs to know about some rows.

    With centred rows z, FOURTH is the mean of Σ zᵢ²zⱼ² and THIRD[i] the mean of Σⱼ zᵢzⱼ², over the
    pairs that `seqshrink.intensity` describes. THIRD is there to move FOURTH to a new centre.
    """

    options: Options
    steps: int  # rows seen, whatever their weight: the clock of forgetting
    scalars: np.ndarray
    vectors: np.ndarray
    scatter: Scatter
    means: float = 1.0  # how many means were estimated from these rows, each at a cost of ddof

    @classmethod
    def empty(cls, options: Options, steps: int = 0) -> Moments:
        p = options.n_features
        return cls(options, steps, np.array([0.0, 1.0, 0.0, 0.0]), np.zeros((4, p)), Rows.empty(p))

    @classmethod
    def of(cls, options: Options, rows: np.ndarray, weights: np.ndarray) -> Moments:
        """Summarise checked rows. A weight above 1 repeats its row; one below 1 discounts it."""
        result = cls.empty(options, len(rows))
        units = np.minimum(weights, 1.0)
        if options.forgetting < 1:
            fade = options.forgetting ** np.arange(len(rows) - 1.0, -1, -1)
            weights, units = weights * fade, units * fade
        total = weights.sum()
        if total < SMALLEST_WEIGHT:
            return result
        result.scalars[:FOURTH] = total, (weights / total * units).sum() if units.min() < 1 else 1
        # Subtracting one of the rows first makes a constant feature exactly zero.
        origin = rows[weights.argmax()]
        if len(rows) == 1:
            result.vectors[MEAN] = origin
            return result
        centred, shares = rows - origin, weights / total
        offset = np.einsum("i,ij->j", shares, centred)
        centred -= offset
        result._place_mean(origin, offset)
        result._measure(centred, shares)
        return result

    def _measure(self, centred: np.ndarray, shares: np.ndarray) -> None:
        if self.options.needs_fourth_moment:
            squares = centred * centred
            partners = shares[:, None] * self._partner_sums(squares)
            self.vectors[THIRD] = np.einsum("ij,ij->j", partners, centred)
            self.scalars[FOURTH] = np.einsum("ij,ij->", partners, squares)
        centred *= np.sqrt(shares)[:, None]
        self.vectors[VARIANCES] = np.einsum("ij,ij->j", centred, centred)
        self.set_scatter(extend(self.scatter, 1.0, centred, self.most_rows))

    @property
    def weight(self) -> float:
        return float(self.scalars[WEIGHT])

    @property
    def n(self) -> float:
        """The effective sample size, (Σw)² / Σw² over single observations."""
        return float(self.scalars[WEIGHT] / self.scalars[UNIT])

    @property
    def mean(self) -> np.ndarray:
        return self.vectors[MEAN]

    @property
    def variances(self) -> np.ndarray:
        return self.vectors[VARIANCES]

    @property
    def most_rows(self) -> int:
        """How many rows are kept in place of a p×p matrix.

        The rows give the off-diagonal norm only as a difference. The diagonal target divides by
        that norm, so it takes the matrix whenever the matrix is affordable.
        """
        p = self.options.n_features
        return p // 4 if p > (4096 if self.options.diagonal else 512) else 0

    def centre(self, rows: np.ndarray) -> np.ndarray:
        centred = rows - self.vectors[MEAN]
        centred -= self.vectors[MEAN_ERROR]
        return centred

    @property
    def is_linear(self) -> bool:
        """Whether `shrink` describes the estimate. Without spread there is nothing to shrink."""
        return not (self.options.nonlinear and has_spread(self.variances))

    def shrink(self) -> tuple[float, float, np.ndarray]:
        """λ, scale and loading, where the estimate is scale·C + diag(loading)."""
        if not self.is_linear:
            raise ValueError("shrinkage='nonlinear' has no single intensity, which this needs")
        fourth, off_norm = self.scalars[FOURTH:].tolist()
        recipe = (*self.options.recipe[:4], self.means * self.options.ddof)
        return shrink(recipe, self.n, self.variances, off_norm, fourth)

    def copy(self) -> Moments:
        scatter = self.scatter
        if isinstance(scatter, Dense):
            scatter = Dense(np.array(scatter.lower))
        return replace(
            self, scalars=np.array(self.scalars), vectors=np.array(self.vectors), scatter=scatter
        )

    def decay(self, factor: float) -> None:
        """Multiply every row's weight by `factor`, in place. Only later rows can tell."""
        if self.weight:
            self.scalars = _writable(self.scalars)
            self.scalars[:FOURTH] *= max(factor, min(SMALLEST_WEIGHT / self.weight, 1.0))

    def decayed(self, factor: float) -> Moments:
        """`decay`, as new moments that share the larger arrays with these."""
        result = replace(self, scalars=np.array(self.scalars))
        result.decay(factor)
        return result

    def merge(self, other: Moments) -> Moments:
        """The moments of these rows followed by the other's. Neither argument changes."""
        steps = self.steps + other.steps
        if not self.weight:
            return replace(other.copy(), steps=steps)
        first = replace(self if other.weight else self.copy(), steps=steps)
        if self.options.forgetting < 1:
            first.scalars = first.scalars.copy()
            first.decay(self.options.forgetting**other.steps)
        return first._pool(other) if other.weight else first

    def _pool(self, other: Moments) -> Moments:
        """Equations (7) and (8), for two groups of any weight."""
        total = self.weight + other.weight
        old, new = self.weight / total, other.weight / total
        gap = self.centre(other.vectors[MEAN]) + other.vectors[MEAN_ERROR]
        result = replace(self, scalars=np.zeros(4), vectors=np.zeros_like(self.vectors))
        unit, other_unit = self.scalars[UNIT], other.scalars[UNIT]
        unit = unit if unit == other_unit else old * unit + new * other_unit
        result.scalars[:FOURTH] = total, unit
        heavier, shift = (self, new * gap) if old >= new else (other, -old * gap)
        result.move_from(heavier, shift)
        if self.options.needs_fourth_moment:
            for group, share, shift in ((self, old, new * gap), (other, new, -old * gap)):
                third, fourth = group._recentred(shift)
                result.vectors[THIRD] += share * third
                result.scalars[FOURTH] += share * fourth
        row = np.sqrt(old * new) * gap
        result.vectors[VARIANCES] = old * self.variances + new * other.variances + row * row
        result.set_scatter(mix(self.scatter, other.scatter, (old, new), row, self.most_rows))
        return result

    def _recentred(self, shift: np.ndarray) -> tuple[np.ndarray, float]:
        """THIRD and FOURTH about the mean plus `shift`: the binomial expansion of (z − shift)."""
        pull = self.scatter.times(shift, self.variances)
        if not self.options.diagonal:
            pull += self.variances * shift
        spread, reach = self._partner_sums(self.variances), self._partner_sums(shift * shift)
        third = self.vectors[THIRD]
        change = shift * (4 * (pull - third) + shift * (2 * spread + reach))
        return third - 2 * pull - shift * (spread + reach), self.scalars[FOURTH] + change.sum()

    def _partner_sums(self, values: np.ndarray) -> np.ndarray:
        """For each feature, the sum over all features or, for the diagonal target, the others."""
        if not self.options.diagonal:
            return values.sum(axis=-1, keepdims=True)
        # Subtracting each value from the total would lose the small features beside a large one.
        sums = np.zeros_like(values)
        np.cumsum(values[..., :-1], axis=-1, out=sums[..., 1:])
        sums[..., -2::-1] += np.cumsum(values[..., :0:-1], axis=-1)
        return sums

    def _place_mean(self, origin: np.ndarray, offset: np.ndarray) -> None:
        self.vectors[MEAN] = origin + offset
        self.vectors[MEAN_ERROR] = offset - (self.vectors[MEAN] - origin)

    def move_from(self, other: Moments, shift: np.ndarray) -> None:
        """Put the mean at the other's plus `shift`."""
        self._place_mean(other.vectors[MEAN], other.vectors[MEAN_ERROR] + shift)

    def set_scatter(self, scatter: Scatter) -> None:
        self.scatter = scatter
        self.scalars[OFF_NORM] = scatter.norm(self.variances)

    def arrays(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The arrays that the compiled loops change in place."""
        self.scatter = Dense(_writable(self.scatter.dense().lower))
        self.scalars, self.vectors = _writable(self.scalars), _writable(self.vectors)
        return self.scalars, self.vectors, self.scatter.lower

    def state(self) -> dict[str, Any]:
        arrays = {"scalars": self.scalars, "vectors": self.vectors, **vars(self.scatter)}
        return {"steps": self.steps} | {name: np.array(array) for name, array in arrays.items()}

    @classmethod
    def from_state(cls, options: Options, state: Mapping[str, Any]) -> Moments:
        p = options.n_features
        scalars, vectors = saved_array(state, "scalars", 4), saved_array(state, "vectors", 4, p)
        if scalars[WEIGHT] < 0 or scalars[UNIT] <= 0 or vectors[VARIANCES].min() < 0:
            raise ValueError("the saved moments hold a negative weight or variance")
        scatter: Scatter
        if "lower" in state:
            scatter = Dense(np.tril(saved_array(state, "lower", p, p), -1))
        else:
            rows = saved_array(state, "rows", None, p)
            scatter = Rows(rows, saved_array(state, "gram", len(rows), len(rows)))
        return cls(options, saved_count(state, "steps"), scalars, vectors, scatter)


def _writable(array: np.ndarray) -> np.ndarray:
    """The array, or a copy if it is read-only or mapped from a file, as joblib leaves it."""
    return array if type(array) is np.ndarray and array.flags.writeable else np.array(array)
