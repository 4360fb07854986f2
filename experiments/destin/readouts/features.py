"""Keep `default`'s features on disk, so that every read-out of the study is given the same ones.

python -m experiments.destin.readouts.features --cifar DATA --cache FOLDER

The hierarchy never sees the validation images, so one set of features serves both the search and
the test. The cache takes 11 GB.
"""

import argparse
from dataclasses import dataclass
from itertools import product
from pathlib import Path

import numpy as np

import destin
from destin.data import Split
from experiments.harness import (
    DATA_SETS,
    data_parser,
    labels_of,
    train_and_test,
    train_and_validation,
)
from seqshrink.toolkit import atomic_write

SEEDS = (0, 1, 2)
PATCH_NODES = ("shrinkage", "diagonal")
Labelled = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True)
class Features:
    """One hierarchy on one data set. What the cache lacks is computed when it is asked for."""

    cache: Path
    name: str
    source: str
    covariance: str = "shrinkage"
    seed: int = 0

    def hierarchy(self) -> destin.Destin:
        path = self._path("hierarchy.destin")
        if not path.exists():
            model = destin.Destin(covariance=self.covariance, random_state=self.seed)
            model.fit(self.split("train").images).save(path)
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
        return self.cache / f"{self.name}-{self.covariance}-{self.seed}-{ending}"


def study_parser(description: str | None) -> argparse.ArgumentParser:
    parser = data_parser(description)
    parser.add_argument("--cache", type=Path, required=True, help="a folder for the features")
    return parser


def features_for(
    arguments: argparse.Namespace, name: str, covariance: str = "shrinkage", seed: int = 0
) -> Features:
    return Features(arguments.cache, name, getattr(arguments, name), covariance, seed)


def main() -> None:
    arguments = study_parser(__doc__).parse_args()
    for covariance, seed, name in product(PATCH_NODES, SEEDS, DATA_SETS):
        for part in ("train", "validation", "test"):
            features_for(arguments, name, covariance, seed).of(part)
        print(name, covariance, seed, flush=True)


if __name__ == "__main__":
    main()
