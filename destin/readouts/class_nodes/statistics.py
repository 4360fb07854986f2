"""All that the class nodes keep of labelled rows."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from destin.checks import number, require, saved_array, whole
from destin.readouts import copies
from destin.readouts.protocol import Tree
from seqshrink.toolkit import CovarianceType, Gaussians, Reservoir, TiedGaussians, marginal

HEAD = 160  # the leading components, for which each class has a covariance of its own,
ROOMY_CLASSES = 16  # while there are no more classes than this
KEPT_ROWS = 400  # for leave-one-out, in half precision; each costs 6 kB under `default`
# A class that was added from a few images is seldom as rare as they make it look. So each counts as
# at least this share of the average class.
LEAST_PRIOR = 0.2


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
    kept: Reservoir  # each row is the mean of a group of copies, and its weight their number
    dropped: np.ndarray  # each class's exact copies within a batch, which the sums do not hold

    @classmethod
    def of(
        cls,
        kind: CovarianceType,
        rows: np.ndarray,
        classes: np.ndarray,
        count: int,
        signatures: copies.Signatures = None,
    ) -> "ClassStatistics":
        """Summarise float32 rows, whose classes are numbers below `count`."""
        firsts = np.unique(copies.first_copies(rows, classes, nearness=0))
        dropped = np.bincount(np.delete(classes, firsts), minlength=count).astype(np.float64)
        if dropped.any():
            rows, classes = rows[firsts], classes[firsts]
            signatures = None if signatures is None else signatures[firsts]
        head = head_width(rows.shape[1], count)
        heads = marginal.unshrunk(count, head).updated(rows[:, :head], classes)
        kept = copies.merged(copies.sample_of(rows, classes), None, signatures).thinned(KEPT_ROWS)
        return cls(heads, TiedGaussians.of(kind, rows, classes, count), _halved(kept), dropped)

    @property
    def distinct(self) -> np.ndarray:
        """Each class's distinct rows. Those that are kept show how often a row was repeated."""
        kept, counts = self.kept, self.tied.counts
        groups, rows = (np.bincount(kept.labels, w, len(counts)) for w in (None, kept.weights))
        return np.where(rows > 0, counts * groups / np.maximum(rows, 1), counts)

    @property
    def class_counts(self) -> np.ndarray:
        """The sizes that the priors stand for."""
        sizes = self.tied.counts + self.dropped
        return np.maximum(sizes, LEAST_PRIOR * sizes[sizes > 0].mean()) * (sizes > 0)

    @property
    def count(self) -> int:
        return int(self.tied.counts.sum() + self.dropped.sum())

    @property
    def distinct_count(self) -> int:
        return round(self.distinct.sum())

    @property
    def held_out(self) -> np.ndarray:
        return self.kept.rows.astype(np.float32)

    def __add__(self, other: "ClassStatistics") -> "ClassStatistics":
        both = self.kept.joined(other.kept, 2 * KEPT_ROWS)
        kept = copies.merged(replace(both, rows=both.rows.astype(np.float32)))
        return ClassStatistics(
            self.heads.merged(other.heads),
            self.tied.merged(other.tied),
            _halved(kept.thinned(KEPT_ROWS)),
            self.dropped + other.dropped,
        )

    def relabelled(self, places: np.ndarray, class_count: int) -> "ClassStatistics":
        heads = marginal.leading(self.heads, head_width(self.tied.width, class_count))
        return ClassStatistics(
            heads.regrouped(places, class_count),
            self.tied.relabelled(places, class_count),
            replace(self.kept, labels=places[self.kept.labels].astype(np.int64)),
            np.bincount(places, self.dropped, class_count),
        )

    def state(self) -> Tree:
        tied = {name: part for name, part in self.tied.state().items() if name != "counts"}
        tree = {"heads": marginal.packed(self.heads), **tied, "probes": self.kept.state()}
        return tree | ({"dropped": self.dropped} if self.dropped.any() else {})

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
        dropped = saved_array(tree.get("dropped", np.zeros(class_count)), np.float64, class_count)
        require("the least count of copies", dropped.min(), number(0, 2**62))
        return cls(heads, tied, kept, dropped)

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "tied" not in state:  # as it was pickled before the estimators had a version
            parts = {k: part for k, part in enumerate(state["heads"]) if part}
            heads = marginal.unshrunk(len(state["heads"]), len(parts[min(parts)].mean))
            heads = heads.absorbed([parts])
            tied = TiedGaussians(heads.weights, state["means"], state["pooled"])
            state = {"heads": heads, "tied": tied, "kept": state["kept"]}
        vars(self).update({"dropped": np.zeros(len(state["tied"].counts))} | state)


def _halved(sample: Reservoir) -> Reservoir:
    return replace(sample, rows=copies.halved(sample.rows))
