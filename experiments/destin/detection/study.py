"""Diagonal beside shrinkage nodes, and anomalib beside both, on sets in MVTec AD's layout.

    python -m experiments.destin.detection.study bottle.zip commutator.zip tile.zip

Every method sees the same images at the same size. A run that is in the results is not made again.
"""

import argparse
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from destin import DestinDetector
from destin.data import Images
from destin.data.defects.sets import open_defects
from destin.data.formats.base import no_progress
from destin.detection.judging import Judgement
from experiments.destin.detection import peers
from experiments.harness import Results

SIZE, RATE = 256, 0.05
FEW = (8, 32)
COVARIANCES = ("diagonal", "shrinkage")
BACKBONES = {"own": None, "resnet18": f"timm/{peers.BACKBONE}"}
# Each run is (method, covariance, the number of training images or 0 for all, seed).
STAGES = {
    "own": [("own", covariance, 0, 0) for covariance in COVARIANCES],
    "few": [("own", covariance, count, 0) for count in FEW for covariance in COVARIANCES],
    "resnet18": [("resnet18", "shrinkage", 0, 0)],
    "resnet18-diagonal": [("resnet18", "diagonal", 0, 0)],
    "peers": [(name, "", 0, 0) for name in peers.PEERS],
}


def key(name: str, *run: object) -> str:
    return " ".join(str(part) for part in (name, *run) if part != "")


def measure(source: str, method: str, covariance: str, count: int, seed: int) -> dict[str, Any]:
    with open_defects(source) as found:
        good = found.training(SIZE).images
        test = found.testing(good.format)
        if count:
            good = good.take(np.sort(np.random.default_rng(seed).permutation(len(good))[:count]))
        if method in peers.PEERS:
            scores, maps = peers.resumable(method, good, test.images, seed)
            threshold = None
        else:
            maps, threshold = _ours(good, test.images, method, covariance, seed)
            scores = maps.max(axis=(1, 2))
        record = {"threshold": threshold, "defective": "".join(map(str, 1 * test.defective))}
        if not count:
            figures = Judgement.of(maps, np.inf, test, no_progress).figures
            record |= {name: figures[name] for name in ("pixel_auroc", "aupro")}
    return record | {"scores": [float(f"{score:.5g}") for score in scores]}


def _ours(
    good: Images, test: Images, method: str, covariance: str, seed: int
) -> tuple[np.ndarray, float]:
    detector = DestinDetector(covariance, BACKBONES[method], SIZE, RATE, seed)
    with warnings.catch_warnings(action="ignore"):  # that 8 images are too few for the rate
        detector.fit(good)
    return detector._model.maps(test, no_progress), -detector.offset_


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", nargs="+", help="folders or archives, named after their sets")
    parser.add_argument("--stages", nargs="+", choices=STAGES, default=list(STAGES))
    arguments = parser.parse_args()
    Results("defects").get_all(
        {
            key(Path(source).stem, *run): (measure, source, *run)
            for stage in arguments.stages
            for run in STAGES[stage]
            for source in arguments.sets
        }
    )


if __name__ == "__main__":
    main()
