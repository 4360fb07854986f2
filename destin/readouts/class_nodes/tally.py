"""All that the class nodes keep of labelled rows."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from destin.checks import require, saved_array, whole
from destin.readouts.class_nodes.pooled import Diagonal, Matrix
from destin.readouts.protocol import Tree
from seqshrink.toolkit import Moments, Probes, leading, moments_of, packed, unpacked

HEAD = 160  # the leading components, for which each class has a covariance of its own,
ROOMY_CLASSES = 16  # while there are no more classes than this
PROBES = 400  # rows kept for leave-one-out, in half precision; each costs 6 kB under `default`
# A class that was added from a few images is seldom as rare as they make it look. So each counts as
# at least this share of the average class.
LEAST_PRIOR = 0.2
_LARGEST_HALF = float(np.finfo(np.float16).max)
_GOLDEN = (5**0.5 - 1) / 2


def head_width(width: int, class_count: int) -> int:
    """The head halves for four times the classes, so that their covariances take no more room."""
    head, room = HEAD, ROOMY_CLASSES
    while class_count > room:
        head, room = head // 2, room * 4
    return min(head, width)


@dataclass(frozen=True)
class ClassTally:
    """A class's mean and head depend on its own rows alone."""

    heads: tuple[Moments | None, ...]  # None for a class without rows
    means: np.ndarray  # (classes, width), float32
    pooled: Any  # a Matrix or a Diagonal
    kept: Probes

    @classmethod
    def of(
        cls,
        form: type[Matrix | Diagonal],
        rows: np.ndarray,
        classes: np.ndarray,
        class_count: int,
        start: int,
    ) -> "ClassTally":
        """Summarise float32 rows, the first of which is number `start` of the whole stream."""
        count, width = rows.shape
        heads: list[Moments | None] = [None] * class_count
        means, head = np.zeros((class_count, width), np.float32), head_width(width, class_count)
        for label in np.unique(classes):
            own = rows[classes == label]
            heads[label], means[label] = moments_of(own[:, :head]), own.mean(0, dtype=np.float64)
        pooled = form.empty(width).plus(rows - means[classes])
        priorities = np.arange(start, start + count) * _GOLDEN % 1
        kept = Probes(rows, classes.astype(np.int64), np.ones(count), priorities).thinned(PROBES)
        halves = kept.rows.clip(-_LARGEST_HALF, _LARGEST_HALF).astype(np.float16)
        return cls(tuple(heads), means, pooled, replace(kept, rows=halves))

    @property
    def sizes(self) -> np.ndarray:
        return np.array([head.steps if head else 0 for head in self.heads])

    @property
    def class_counts(self) -> np.ndarray:
        """The sizes that the priors stand for."""
        sizes = self.sizes
        return np.maximum(sizes, LEAST_PRIOR * sizes[sizes > 0].mean()) * (sizes > 0)

    @property
    def count(self) -> int:
        return int(self.sizes.sum())

    @property
    def held_out(self) -> np.ndarray:
        return self.kept.rows.astype(np.float32)

    def __add__(self, other: "ClassTally") -> "ClassTally":
        """The scatter about merged means also holds the gap between the two (Chan's formula)."""
        mine, theirs = self.sizes, other.sizes
        share = theirs / np.maximum(mine + theirs, 1)
        gaps = other.means.astype(np.float64) - self.means
        both = mine * share > 0
        rows = (np.sqrt(mine * share)[both, None] * gaps[both]).astype(np.float32)
        pairs = zip(self.heads, other.heads, strict=True)
        return ClassTally(
            tuple(one.merge(two) if one and two else one or two for one, two in pairs),
            (self.means + share[:, None] * gaps).astype(np.float32),
            self.pooled.plus(rows, other.pooled),
            self.kept.joined(other.kept, PROBES),
        )

    def relabelled(self, places: np.ndarray, class_count: int) -> "ClassTally":
        means = np.zeros((class_count, self.pooled.width), np.float32)
        means[places] = self.means
        width = head_width(self.pooled.width, class_count)
        moved = dict(zip(places.tolist(), self.heads, strict=True))
        heads = tuple(head and leading(head, width) for head in map(moved.get, range(class_count)))
        kept = replace(self.kept, labels=places[self.kept.labels].astype(np.int64))
        return ClassTally(heads, means, self.pooled, kept)

    def state(self) -> Tree:
        return {
            "heads": [head and packed(head) for head in self.heads],
            "means": self.means,
            "pooled": self.pooled.values,
            "probes": self.kept.state(),
        }

    @classmethod
    def from_state(
        cls, form: type[Matrix | Diagonal], tree: Tree, width: int, class_count: int
    ) -> "ClassTally":
        require("the number of class nodes", len(tree["heads"]), whole(class_count, class_count))
        head = head_width(width, class_count)
        heads = tuple(None if one is None else unpacked(one, head) for one in tree["heads"])
        if any(one and not 0 < one.steps == one.weight == one.n for one in heads):
            raise ValueError("a class node's counts disagree")
        known = [index for index, one in enumerate(heads) if one]
        kept = Probes.from_state(tree["probes"], np.float16, width, known)
        require(
            "the number of probes", len(saved_array(kept.labels, np.int64, None)), whole(1, PROBES)
        )
        means = saved_array(tree["means"], np.float32, class_count, width)
        return cls(heads, means, form.from_state(tree["pooled"], width), kept)
