"""All that the class nodes keep of labelled rows."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from destin.checks import require, saved_array, whole
from destin.readouts.protocol import Tree
from seqshrink.toolkit import CovarianceType, Gaussians, Reservoir, TiedGaussians, marginal

HEAD = 160  # the leading components, for which each class has a covariance of its own,
ROOMY_CLASSES = 16  # while there are no more classes than this
KEPT_ROWS = 400  # for leave-one-out, in half precision; each costs 6 kB under `default`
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
class ClassStatistics:
    """A class's mean and head depend on its own rows alone."""

    heads: Gaussians
    tied: TiedGaussians  # of whole rows
    kept: Reservoir

    @classmethod
    def of(
        cls, kind: CovarianceType, rows: np.ndarray, classes: np.ndarray, count: int, start: int
    ) -> "ClassStatistics":
        """Summarise float32 rows, the first of which is number `start` of the whole stream."""
        head = head_width(rows.shape[1], count)
        heads = marginal.unshrunk(count, head).updated(rows[:, :head], classes)
        priorities = np.arange(start, start + len(rows)) * _GOLDEN % 1
        kept = Reservoir(rows, classes.astype(np.int64), np.ones(len(rows)), priorities)
        kept = kept.thinned(KEPT_ROWS)
        halves = kept.rows.clip(-_LARGEST_HALF, _LARGEST_HALF).astype(np.float16)
        return cls(heads, TiedGaussians.of(kind, rows, classes, count), replace(kept, rows=halves))

    @property
    def class_counts(self) -> np.ndarray:
        """The sizes that the priors stand for."""
        sizes = self.tied.counts
        return np.maximum(sizes, LEAST_PRIOR * sizes[sizes > 0].mean()) * (sizes > 0)

    @property
    def count(self) -> int:
        return int(self.tied.counts.sum())

    @property
    def held_out(self) -> np.ndarray:
        return self.kept.rows.astype(np.float32)

    def __add__(self, other: "ClassStatistics") -> "ClassStatistics":
        kept = self.kept.joined(other.kept, KEPT_ROWS)
        return ClassStatistics(self.heads.merged(other.heads), self.tied.merged(other.tied), kept)

    def relabelled(self, places: np.ndarray, class_count: int) -> "ClassStatistics":
        heads = marginal.leading(self.heads, head_width(self.tied.width, class_count))
        return ClassStatistics(
            heads.regrouped(places, class_count),
            self.tied.relabelled(places, class_count),
            replace(self.kept, labels=places[self.kept.labels].astype(np.int64)),
        )

    def state(self) -> Tree:
        tied = {name: part for name, part in self.tied.state().items() if name != "counts"}
        return {"heads": marginal.packed(self.heads), **tied, "probes": self.kept.state()}

    @classmethod
    def from_state(
        cls, kind: CovarianceType, tree: Tree, width: int, class_count: int
    ) -> "ClassStatistics":
        require("the number of class nodes", len(tree["heads"]), whole(class_count, class_count))
        heads = marginal.unpacked(tree["heads"], head_width(width, class_count))
        if any(not part.steps == part.weight == part.n for part in heads.statistics):
            raise ValueError("a class node's counts disagree")
        known = np.flatnonzero(heads.weights).tolist()
        kept = Reservoir.from_state(tree["probes"], np.float16, width, known)
        labels = saved_array(kept.labels, np.int64, None)
        require("the number of held-out rows", len(labels), whole(1, KEPT_ROWS))
        tied = TiedGaussians.from_state(kind, tree | {"counts": heads.weights}, class_count, width)
        return cls(heads, tied, kept)

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "tied" not in state:  # as it was pickled before the estimators had a version
            parts = {k: part for k, part in enumerate(state["heads"]) if part}
            heads = marginal.unshrunk(len(state["heads"]), len(parts[min(parts)].mean))
            heads = heads.absorbed([parts])
            tied = TiedGaussians(heads.weights, state["means"], state["pooled"])
            state = {"heads": heads, "tied": tied, "kept": state["kept"]}
        vars(self).update(state)
