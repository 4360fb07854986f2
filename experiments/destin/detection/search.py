"""Give diagonal and shrinkage detectors the same search, on generated defects.

    python -m experiments.destin.detection.search bottle.zip commutator.zip tile.zip

A third of each set's good training images is held out, in runs by the number in their names, since
neighbours show the same part. They serve as they are, and again with a defect from `blemishes`.
Three generated `scenes` stand for objects that the sets lack. No test image is read.
"""

import argparse
import re
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from destin.data import Images
from destin.data.defects.sets import open_defects
from destin.data.defects.sizes import as_photographs, conformed
from destin.data.formats.base import no_progress
from destin.detection.config import DetectorConfig
from destin.detection.grids import enlarged
from destin.detection.learning import Start, learn
from destin.detection.metrics import PixelHistogram, auroc
from experiments.descent import Setting, descend, name_of
from experiments.destin.detection.blemishes import blemished
from experiments.destin.detection.scenes import SCENES
from experiments.destin.detection.study import COVARIANCES, RATE, SIZE
from experiments.harness import CONCURRENT_RUNS, Results

TRAINING, HELD_OUT, DEFECTS, RUN = 64, 36, 60, 18
LEAST_GAIN = 0.25  # points of the mean of image and pixel AUROC, over the sets
MOVES: list[Setting] = [
    {"ridge": 0.03},
    {"ridge": 0.0003},
    {"places": 256},
    {"centroids": 96},
    {"components": 64},
    {"power": 0.5},
    {"power": 0.2},
    {"context": 0.4},
    {"context": 1.2},
    {"blur": 1.2},
    {"blur": 0.4},
    {"detail": False},
]
RESULTS = Results("defects_search")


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


@cache
def task(source: str) -> tuple[Images, Images, list[np.ndarray]]:
    """Images to train on, images to score, and the masks of the last of those."""
    rng = np.random.default_rng(0)
    train, held = good_images(source, rng)
    bad = [blemished(held[index % len(held)], index, rng) for index in range(DEFECTS)]
    images = as_photographs(train, SIZE)[0]
    scored = conformed(held + [image for image, _ in bad], images.format)[0]
    return images, scored, [mask for _, mask in bad]


def measure(config: DetectorConfig, source: str) -> list[float]:
    """Image and pixel AUROC, in %."""
    images, scored, masks = task(source)
    with threadpool_limits(1):
        detector = learn(Start(config, None, 0), images, RATE, no_progress).detector
        maps, tally, good = (
            detector.maps(scored, no_progress),
            PixelHistogram(),
            len(scored) - DEFECTS,
        )
        for cells, mask in zip(maps[good:], masks, strict=True):
            tally.add(enlarged(cells, *mask.shape), mask)
    area = auroc(maps.max(axis=(1, 2)), np.arange(len(maps)) >= good)[0]
    pixel_area = tally.auroc()
    assert pixel_area is not None  # every generated defect has a mask
    return [round(100 * area, 2), round(100 * pixel_area, 2)]


def merit(pool: ProcessPoolExecutor, sources: list[str], kind: str, changes: Setting) -> float:
    def on_all() -> dict[str, Any]:
        found = pool.map(partial(measure, DetectorConfig(kind, **changes)), sources)
        return {Path(source).stem: areas for source, areas in zip(sources, found, strict=True)}

    return float(np.mean(list(RESULTS.get(f"{kind}|{name_of(changes)}", on_all).values())))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", nargs="+", help="folders or archives, named after their sets")
    sources = [*parser.parse_args().sets, *SCENES]
    with ProcessPoolExecutor(CONCURRENT_RUNS) as pool:
        for kind in COVARIANCES:
            best = descend(MOVES, partial(merit, pool, sources, kind), LEAST_GAIN)
            RESULTS.put(f"best|{kind}", best)


if __name__ == "__main__":
    main()
