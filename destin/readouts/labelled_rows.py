"""Labelled rows as they are, while they take less room than a read-out's sums over them would."""

from dataclasses import dataclass, replace

import numpy as np

from destin.checks import require, saved_array, whole
from destin.readouts import copies
from destin.readouts.protocol import Tree

_KEPT_WITH_SUMS = 500  # about as many rows as a read-out keeps for leave-one-out


def most_rows(width: int) -> int:
    """The sums of products hold a triangle, which is as large as width / 2 rows."""
    return width // 2 + _KEPT_WITH_SUMS


@dataclass(frozen=True)
class LabelledRows:
    """The `protocol.Statistics` of a short stream, for any read-out."""

    rows: np.ndarray  # (count, width), float32
    classes: np.ndarray  # (count,), int64
    class_count: int
    signatures: np.ndarray  # (count, copies.SIGNATURE), float16

    @property
    def count(self) -> int:
        return len(self.rows)

    @property
    def distinct_count(self) -> int:
        return len(np.unique(copies.groups(self.rows, self.classes, self.signatures)))

    @property
    def class_counts(self) -> np.ndarray:
        return np.bincount(self.classes, minlength=self.class_count)

    @property
    def held_out(self) -> np.ndarray:
        return self.rows

    def __add__(self, other: "LabelledRows") -> "LabelledRows":
        rows, classes = np.vstack([self.rows, other.rows]), np.hstack([self.classes, other.classes])
        signatures = np.vstack([self.signatures, other.signatures])
        return LabelledRows(rows, classes, self.class_count, signatures)

    def relabelled(self, places: np.ndarray, class_count: int) -> "LabelledRows":
        return replace(self, classes=places[self.classes].astype(np.int64), class_count=class_count)

    def state(self) -> Tree:
        return {"labelled_rows": self.rows, "classes": self.classes, "signatures": self.signatures}

    @classmethod
    def from_state(cls, tree: Tree, width: int, class_count: int) -> "LabelledRows":
        rows = saved_array(tree["labelled_rows"], np.float32, None, width)
        require("the number of labelled rows", len(rows), whole(1, 2**62))
        classes = saved_array(tree["classes"], np.int64, len(rows))
        if not 0 <= classes.min() <= classes.max() < class_count:
            raise ValueError("the read-out refers to a class that does not exist")
        signatures = saved_array(tree["signatures"], np.float16, len(rows), copies.SIGNATURE)
        return cls(rows, classes, class_count, signatures)
