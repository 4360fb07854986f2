"""How far a row is from the class that it resembles most, in units of the usual distance.

It is the larger of two squared distances, since each is blind to something: the head's misses a
blank photograph, and the tail's misses faint noise. A third adds how unusual the linear scores are,
which is what gives away a new class that is drawn in the style of the old ones.

Where the head holds little of the variance, as with a backbone's features or too few images for
principal components, the whole row's distance from the class's mean takes the tail's place.
"""

from dataclasses import dataclass, replace

import numpy as np

from destin.checks import saved_array
from destin.readouts.protocol import Tree

SHARES = np.array([0.9, 0.77, 0.07])  # of the head, the tail and the linear scores
WHOLE_ROW_SHARES = np.array([0.6, 0.9, 0.07])
TWO_KINDS = 3  # quartiles further apart than this factor mark two kinds of row
REFERENCE_CLASSES = 16  # the linear scores of this many classes are compared with the usual ones
_SAVED_AS = {"references": "witnesses"}


@dataclass(frozen=True)
class AnomalyScore:
    centre: np.ndarray  # (width − head,): of all tails
    references: np.ndarray  # class numbers
    expected: np.ndarray  # (classes, references): the linear costs of each class's mean
    weights: np.ndarray  # (3,): each share over its distance's median
    means: np.ndarray | None = None  # (classes, width), float32: for the whole row's distance

    def of(
        self, rows: np.ndarray, heads: np.ndarray, linear: np.ndarray, best: np.ndarray
    ) -> np.ndarray:
        """From each class's head distance and linear cost, and the class of the lowest cost."""
        head, tail, scores = (self._distances(rows, heads, linear, best) * self.weights).T
        return np.maximum(head, tail) + scores

    def calibrated(
        self, rows: np.ndarray, heads: np.ndarray, linear: np.ndarray, best: np.ndarray
    ) -> "AnomalyScore":
        """The score under which these held-out rows have about 1."""
        distances = self._distances(rows, heads, linear, best)
        low, medians, high = np.quantile(distances, [0.25, 0.5, 0.75], axis=0)
        # In a small data set half of the rows gave the rotation's axes, and have almost no tail.
        # New images are like the other half, whose median is the upper quartile.
        if self.means is None and high[1] > TWO_KINDS * low[1]:
            medians[1] = high[1]
        if not (usable := medians > 1e-9).any():
            return self
        shares = SHARES if self.means is None else WHOLE_ROW_SHARES
        return replace(self, weights=shares / np.where(usable, medians, np.inf))

    def _distances(
        self, rows: np.ndarray, heads: np.ndarray, linear: np.ndarray, best: np.ndarray
    ) -> np.ndarray:
        tails = rows[:, rows.shape[1] - len(self.centre) :] - self.centre
        tails = tails if self.means is None else rows - self.means[best]
        surprise = linear[:, self.references] - self.expected[best]
        nearest = heads[np.arange(len(heads)), best]
        return np.column_stack([nearest, np.square(tails).sum(axis=1), surprise.var(axis=1)])

    def state(self) -> Tree:
        return {_SAVED_AS.get(k, k): part for k, part in vars(self).items() if part is not None}

    def __setstate__(self, state: Tree) -> None:
        names = {saved: name for name, saved in _SAVED_AS.items()}
        vars(self).update({names.get(name, name): part for name, part in state.items()})

    @classmethod
    def from_state(cls, tree: Tree, width: int, head: int, classes: int) -> "AnomalyScore":
        references = saved_array(tree["witnesses"], np.int64, None)
        weights = saved_array(tree["weights"], np.float64, len(SHARES))
        if not len(references) or not 0 <= references.min() <= references.max() < classes:
            raise ValueError("the read-out refers to a class that does not exist")
        if weights.min() < 0:
            raise ValueError("the read-out holds a negative distance")
        means = tree.get("means")
        return cls(
            saved_array(tree["centre"], np.float64, width - head),
            references,
            saved_array(tree["expected"], np.float64, classes, len(references)),
            weights,
            means if means is None else saved_array(means, np.float32, classes, width),
        )
