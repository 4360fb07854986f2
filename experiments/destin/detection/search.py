"""Vary each setting of the detector in turn, on generated defects. No test image is read.

    python -m experiments.destin.detection.search bottle.zip commutator.zip tile.zip

A third of each set's good training images is held out, in runs by the number in their names, since
neighbours show the same part. They serve as they are, and again with a defect from `blemishes`.
Three generated `scenes` stand for objects that the sets lack.
"""

import argparse
import re
from pathlib import Path
from typing import Any

import numpy as np

from destin.data.defects.sets import open_defects
from destin.data.defects.sizes import as_photographs, conformed
from destin.data.formats.base import no_progress
from destin.detection.grids import enlarged
from destin.detection.learning import Start, learn
from destin.detection.metrics import PixelTally, auroc
from destin.detection.recipe import Recipe
from experiments.destin.detection.blemishes import blemished
from experiments.destin.detection.scenes import SCENES
from experiments.destin.detection.study import RATE, SIZE
from experiments.harness import Results

TRAINING, HELD_OUT, DEFECTS, RUN = 64, 36, 60, 18
VARIANTS: dict[str, dict[str, Any]] = {
    "default": {},
    "no filters": {"filters": False},
    "no detail": {"detail": False},
    "context 0.3": {"context": 0.3},
    "blur 1.4": {"blur": 1.4},
    "diagonal": {"covariance": "diagonal"},
    "diagonal, ridge 0.03": {"covariance": "diagonal", "ridge": 0.03},
    "diagonal, 96 centroids, 1024 places": {
        "covariance": "diagonal",
        "centroids": 96,
        "places": 1024,
    },
}


def good_images(source: str, rng: np.random.Generator) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """Images to train on and images to hold out, at their own sizes."""
    if source in SCENES:
        images = [SCENES[source](rng) for _ in range(TRAINING + HELD_OUT)]
        return images[:TRAINING], images[TRAINING:]
    with open_defects(source) as found:
        good = found.training(32)
        numbers = [max(map(int, re.findall(r"\d\d+", Path(name).stem))) for name in good.names]
        order = np.argsort(numbers, kind="stable")
        held = np.arange(len(order)) // RUN % 3 == 1
        parts = rng.permutation(order[~held])[:TRAINING], rng.permutation(order[held])[:HELD_OUT]
        train, rest = ([good.original(i, good.shape(i)) for i in part.tolist()] for part in parts)
    return train, rest


def measure(source: str) -> dict[str, dict[str, Any]]:
    rng, found = np.random.default_rng(0), {}
    train, held = good_images(source, rng)
    bad = [blemished(held[index % len(held)], index, rng) for index in range(DEFECTS)]
    images = as_photographs(train, SIZE)[0]
    test = conformed(held + [image for image, _ in bad], images.format)[0]
    for name, changes in VARIANTS.items():
        detector = learn(Start(Recipe(**changes), None, 0), images, RATE, no_progress).detector
        maps, tally = detector.maps(test, no_progress), PixelTally()
        for cells, (_, mask) in zip(maps[len(held) :], bad, strict=True):
            tally.add(enlarged(cells, *mask.shape), mask)
        area = auroc(maps.max(axis=(1, 2)), np.arange(len(maps)) >= len(held))[0]
        found[name] = {"image_auroc": area, "pixel_auroc": tally.auroc()}
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", nargs="+", help="folders or archives, named after their sets")
    calls = {
        Path(source).stem: (measure, source) for source in [*parser.parse_args().sets, *SCENES]
    }
    found = Results("defects_search").get_all(calls)
    for metric in ("image_auroc", "pixel_auroc"):
        print(metric, *calls, "mean")
        for name in VARIANTS:
            values = [100 * figures[name][metric] for figures in found]
            print(f"{name:36}", *(f"{value:5.1f}" for value in [*values, np.mean(values)]))


if __name__ == "__main__":
    main()
