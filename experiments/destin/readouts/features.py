"""`default`'s features on disk, so that every read-out of the study is given the same ones.

The hierarchy never sees the validation images, so one set of features serves both the search and
the test. The cache takes 2 GB.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

import destin
from destin.data import Split
from experiments.harness import labels_of, train_and_test, train_and_validation
from seqshrink.toolkit import atomic_write

Labelled = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True)
class Features:
    """One hierarchy on one data set. What the cache lacks is computed when it is asked for."""

    cache: Path
    name: str
    source: str

    def hierarchy(self) -> destin.Destin:
        path = self._path("hierarchy.destin")
        if not path.exists():
            destin.Destin().fit(self.split("train").images).save(path)
        return destin.load(path)

    def split(self, part: str) -> Split:
        if part == "test":
            return train_and_test(self.source)[1]
        return train_and_validation(self.source)[("train", "validation").index(part)]

    def of(self, part: str) -> Labelled:
        """The features and the class numbers of "train", "validation" or "test"."""
        path, split = self._path(f"{part}.npy"), self.split(part)
        if not path.exists():
            features = self.hierarchy().transform(split.images)
            with atomic_write(path) as file:
                np.save(file, features)
        return np.load(path, mmap_mode="r"), np.unique(labels_of(split), return_inverse=True)[1]

    def _path(self, ending: str) -> Path:
        self.cache.mkdir(parents=True, exist_ok=True)
        return self.cache / f"{self.name}-{ending}"


def first_of_each_class(labels: np.ndarray, count: int, seed: int) -> np.ndarray:
    """The places of `count` random images of each class. A larger count includes a smaller one."""
    order = np.random.default_rng(seed).permutation(len(labels))
    return np.concatenate([order[labels[order] == label][:count] for label in np.unique(labels)])
