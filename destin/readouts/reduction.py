"""The separable components of features that are too many for a read-out's sums.

A layer's features are a map of K beliefs on C cells. Their principal components would need a
(KC)² covariance. Here each is a pattern over the cells times an axis of the beliefs, which needs
only a C² and a K² one. The products of most variance are kept: many axes for smooth patterns, few
for fine ones. This needs no labels and is fixed once fitted, so the sums stream and merge.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import NamedTuple

import numpy as np

from destin.checks import saved_array
from destin.pca import column_means, principal_components
from destin.readouts.products import product
from destin.readouts.protocol import Tree

Maps = Sequence[tuple[int, int]]  # the beliefs and the cells of each block of features

NEGLIGIBLE = 1e-10  # a variance below this share of the mean square is float32's rounding


@dataclass(frozen=True)
class Components:
    """The kept components of one layer's map."""

    mean: np.ndarray  # (beliefs, cells)
    patterns: np.ndarray  # (patterns, cells), scaled so that the map has a total variance of one
    axes: np.ndarray  # (axes, beliefs), in half precision
    counts: np.ndarray  # (patterns,) how many axes each pattern has
    # Which axes those are: the first pattern's, then the second's… Before format 4 there were no
    # picks, and `axes` repeated them all in that order, in single precision.
    picks: np.ndarray | None = None

    def apply(self, features: np.ndarray) -> np.ndarray:
        centred = features.reshape(-1, *self.mean.shape) - self.mean
        by_pattern = _mixed(centred, self.patterns)
        return np.hstack(list(map(product, by_pattern, self._matrices)))

    @cached_property
    def _matrices(self) -> list[np.ndarray]:
        axes = self.axes if self.picks is None else self.axes.astype(np.float32)[self.picks]
        return [part.T for part in np.split(axes, np.cumsum(self.counts)[:-1])]

    def state(self) -> Tree:
        parts = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: part for name, part in parts.items() if part is not None}

    def __getstate__(self) -> Tree:
        return self.state()

    @classmethod
    def from_state(cls, tree: Tree, beliefs: int, cells: int) -> "Components":
        patterns = saved_array(tree["patterns"], np.float32, None, cells)
        counts = saved_array(tree["counts"], np.int64, len(patterns))
        if not len(counts) or counts.min() < 0 or counts.max() > beliefs:
            raise ValueError("its counts of components do not fit its layers")
        mean, total = saved_array(tree["mean"], np.float32, beliefs, cells), int(counts.sum())
        if "picks" not in tree:
            return cls(
                mean, patterns, saved_array(tree["axes"], np.float32, total, beliefs), counts
            )
        axes = saved_array(tree["axes"], np.float16, None, beliefs)
        picks = saved_array(tree["picks"], np.int64, total)
        if not np.isin(picks, range(len(axes))).all():
            raise ValueError("its components refer to an axis that does not exist")
        return cls(mean, patterns, axes, counts, picks)


@dataclass(frozen=True)
class Reduction:
    """features → their components of most variance."""

    blocks: tuple[Components, ...]

    @classmethod
    def fit(cls, features: np.ndarray, maps: Maps, count: int) -> "Reduction":
        """Fit at most `count` components to the features of a random sample of images."""
        parts = _split(features, [beliefs * cells for beliefs, cells in maps])
        bases = [_basis(part.reshape(-1, *sides)) for part, sides in zip(parts, maps, strict=True)]
        shares = np.concatenate([basis.shares.ravel() for basis in bases])
        kept = np.zeros(len(shares), bool)
        kept[np.argsort(-shares)[: np.clip(np.count_nonzero(shares), 1, count)]] = True
        masks = _split(kept, [basis.shares.size for basis in bases])
        return cls(tuple(map(_Basis.chosen, bases, masks)))

    @property
    def width(self) -> int:
        return sum(int(block.counts.sum()) for block in self.blocks)

    def apply(self, features: np.ndarray) -> np.ndarray:
        parts = _split(features, [block.mean.size for block in self.blocks])
        return np.hstack(list(map(Components.apply, self.blocks, parts)))

    def state(self) -> Tree:
        return {"blocks": [block.state() for block in self.blocks]}

    @classmethod
    def from_state(cls, tree: Tree, maps: Maps) -> "Reduction":
        pairs = zip(tree["blocks"], maps, strict=True)
        return cls(tuple(Components.from_state(block, *sides) for block, sides in pairs))


class _Basis(NamedTuple):
    """All the components of one layer's map."""

    mean: np.ndarray
    patterns: np.ndarray
    axes: np.ndarray
    shares: np.ndarray  # (patterns, axes) of the map's variance

    def chosen(self, mask: np.ndarray) -> Components:
        mask = mask.reshape(self.shares.shape)
        counts = mask.sum(axis=1, dtype=np.int64)
        used, picks = np.unique(mask.nonzero()[1], return_inverse=True)
        axes = self.axes[used].astype(np.float16)
        return Components(self.mean, self.patterns, axes, counts, picks.astype(np.int64))


def _split(array: np.ndarray, sizes: Sequence[int]) -> list[np.ndarray]:
    return np.split(array, np.cumsum(sizes)[:-1], axis=-1)


def _mixed(maps: np.ndarray, patterns: np.ndarray) -> np.ndarray:
    """Maps (n, beliefs, cells) as (patterns, n, beliefs). Each image has a product of its own."""
    return (patterns @ maps.transpose(0, 2, 1)).transpose(1, 0, 2)


def _basis(maps: np.ndarray) -> _Basis:
    mean = column_means(maps)
    centred = maps - mean
    patterns = _principal_axes(centred.reshape(-1, maps.shape[2]))
    mixed = _mixed(centred, patterns)
    del centred
    axes = _principal_axes(mixed.transpose(1, 0, 2).reshape(-1, maps.shape[1]))
    variances = np.array([np.square(part @ axes.T).mean(axis=0) for part in mixed])
    variances[variances <= NEGLIGIBLE * np.square(mean).mean()] = 0
    total = float(variances.sum()) or 1.0
    return _Basis(mean, patterns * np.float32(total**-0.5), axes, variances / total)


def _principal_axes(rows: np.ndarray) -> np.ndarray:
    """Orthonormal rows, by falling variance. There are no more of them than of `rows`."""
    return principal_components(rows, min(rows.shape)).axes
