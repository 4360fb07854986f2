"""K groups of rows in scaled units: how each is shrunk, and how well it would predict new rows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from seqshrink.bank.competition import places
from seqshrink.mixture.shapes import TINY, Shape, Tally
from seqshrink.mixture.units import FARTHEST, Units

PRIOR_ROWS = 5  # a group of this many rows takes a quarter of its covariance from the others
WIDE = 512  # more columns than this, and than rows, are not worth an eigendecomposition
TIE = 1e-3  # costs as close as this differ by rounding
CONDITION = 1e-11  # the least load, as a share of the trace: Cholesky's factor then exists


@dataclass(frozen=True)
class Stack:
    shape: Shape
    counts: np.ndarray  # weights, in observations
    means: np.ndarray
    spreads: np.ndarray

    @classmethod
    def blank(cls, shape: Shape, count: int, width: int) -> Stack:
        spreads = np.zeros((count, *[width] * shape.axes))
        return cls(shape, np.zeros(count), np.zeros((count, width)), spreads)

    @classmethod
    def of_tallies(cls, shape: Shape, tallies: Sequence[Tally], units: Units) -> Stack:
        stack = cls.blank(shape, len(tallies), len(units.columns))
        squares = shape.outer(units.scale)
        for k, tally in enumerate(tallies):
            stack.counts[k] = tally.weight / units.row_weight
            stack.means[k] = units.apply(shape.mean(tally)[None])[0]
            stack.spreads[k] = shape.spread(tally, units.columns) / squares
        stack.spreads.clip(-(FARTHEST**2), FARTHEST**2, out=stack.spreads)
        return stack

    @classmethod
    def of_rows(
        cls, shape: Shape, rows: np.ndarray, counts: np.ndarray, owners: np.ndarray, size: int
    ) -> Stack:
        """`size` groups, of which those that own no row are empty."""
        stack = cls.blank(shape, size, rows.shape[1])
        for k, own in places(owners):
            stack.counts[k] = counts[own].sum()
            shares = counts[own] / stack.counts[k]
            stack.means[k] = shares @ rows[own]
            stack.spreads[k] = shape.gram((rows[own] - stack.means[k]) * np.sqrt(shares)[:, None])
        return stack

    def __len__(self) -> int:
        return len(self.counts)

    def __getitem__(self, which: np.ndarray | list[int]) -> Stack:
        return Stack(self.shape, self.counts[which], self.means[which], self.spreads[which])

    def followed_by(self, other: Stack) -> Stack:
        pairs = zip(self._arrays(), other._arrays(), strict=True)
        return Stack(self.shape, *(np.concatenate(pair) for pair in pairs))

    def _arrays(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return self.counts, self.means, self.spreads

    def put(self, k: int, single: Stack) -> None:
        """Overwrite group k, in a stack that the caller has made for itself."""
        for mine, theirs in zip(self._arrays(), single._arrays(), strict=True):
            mine[k] = theirs[0]

    def pooled(self, other: Stack) -> Stack:
        """Each group joined with the one beside it in the other stack. Either may be empty."""
        counts = self.counts + other.counts
        total = np.where(counts > 0, counts, 1)
        old, new = (self.counts / total)[:, None], (other.counts / total)[:, None]
        spreads = self.shape.outer(np.sqrt(old * new) * (other.means - self.means))
        lift = (-1, *[1] * self.shape.axes)
        spreads += old.reshape(lift) * self.spreads
        spreads += new.reshape(lift) * other.spreads
        return Stack(self.shape, counts, old * self.means + new * other.means, spreads)

    def separations(self, other: Stack) -> np.ndarray:
        """The squared gap to the group beside each, in standard deviations along that gap.

        What chance adds to a gap in many columns is taken off, and no variance counts as less than
        the pooled one.
        """
        gaps = other.means - self.means
        lengths = np.maximum((gaps * gaps).sum(axis=1), TINY)
        along = self.shape.outer(gaps / np.sqrt(lengths)[:, None]) * (self.spreads + other.spreads)
        for side in self, other:
            lengths -= self.shape.diagonal(side.spreads).sum(axis=1) / np.maximum(
                side.counts - 1, 1
            )
        return lengths / np.maximum(along.reshape(len(gaps), -1).sum(axis=1) / 2, 1)

    def shrinkage(self, eases: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """keep and load, where Σ = keep·C + load·I, for `eases` of shape (…, K).

        A group is shrunk towards its own mean variance, by its ease times the OAS intensity. A few
        rows say little even of that, so the result is blended with I, the pooled variance.
        """
        n = np.maximum(self.counts, 2)
        trace = self.shape.diagonal(self.spreads).sum(axis=1)
        intensity = eases * self.shape.intensity(n, self.spreads)
        prior = (PRIOR_ROWS / (n + PRIOR_ROWS)) ** 2
        own = (1 - prior) * n / (n - 1)
        level = own * intensity / max(self.means.shape[1], 1) + CONDITION
        return own * (1 - intensity), level * trace + prior

    def noise(self, eases: Sequence[float]) -> np.ndarray:
        """The variance of each column, given the others, in the spread pooled over the groups."""
        total = self.counts.sum(keepdims=True)
        spread = np.tensordot(self.counts / total, self.spreads, 1)
        within = Stack(self.shape, total, self.means[:1], spread[None])
        (keep,), (load,) = within.shrinkage(within.best_eases(eases))
        return 1 / self.shape.precisions(self.shape.whitener(self.shape.shrunk(spread, keep, load)))

    def costs(self, eases: Sequence[float]) -> np.ndarray:
        """(eases, K): −2 log-likelihood of each group's rows when left out, up to a constant.

        This is generalised cross-validation: every row is given the mean distance and leverage.
        """
        keep, load = (part[..., None] for part in self.shrinkage(np.array(eases)[:, None]))
        spectra = self.shape.spectra(self.spreads)
        shrunk = keep * spectra + load
        n = np.maximum(self.counts, 2)[:, None]
        distances = left_out(self.shape.blocks(spectra / shrunk), keep, 1 / n)
        return self.counts * (np.log(shrunk).sum(axis=-1) + distances)

    def best_eases(self, eases: Sequence[float]) -> np.ndarray:
        """For each group, the one of these that costs least. Ties go to the first."""
        if self.counts.max() < self.means.shape[1] > WIDE:
            return np.full(len(self), eases[0])
        costs = self.costs(eases)
        return np.array(eases)[(costs <= costs.min(axis=0) + TIE).argmax(axis=0)]


def left_out(distances: np.ndarray, keep: np.ndarray, share: np.ndarray) -> np.ndarray:
    """A row's squared distance from its group, had its `share` of the weight not been learned.

    Without the row, the mean is 1 / (1 − share) times as far, and Σ loses a term of rank one in
    each block (Sherman and Morrison). `distances` are those with the row, by block.
    """
    leverage = keep * distances * share / (1 - share)
    leverage[leverage >= 1] = 0  # a row of the group cannot lie this far out
    return (distances / ((1 - leverage) * (1 - share) ** 2)).sum(axis=-1)
