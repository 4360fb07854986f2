"""Give diagonal and shrinkage detectors the same search, on the `validation` tasks.

    python -m experiments.destin.detection.search bottle.zip screw.zip juice.zip ...

The moves change the nodes and not the features, so each image is described only once.
"""

import argparse
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

from destin.data import Images
from destin.data.defects.sizes import as_photographs, conformed
from destin.data.formats.base import no_progress
from destin.detection.config import DetectorConfig
from destin.detection.features import FeatureExtractor
from destin.detection.folds import mark
from destin.detection.learning import Start, learn
from destin.detection.metrics import auroc
from destin.detection.preprocessing import Preprocessor
from destin.training.loop import Run
from experiments.descent import Setting, descend, name_of
from experiments.destin.detection.scenes import ASSEMBLIES
from experiments.destin.detection.study import COVARIANCES, RATE, SIZE
from experiments.destin.detection.validation import DEFECTS, task
from experiments.harness import Results

TRAINING = 48
LEAST_GAIN = 0.25  # points of the mean image AUROC
MOVES: list[Setting] = [
    {"ridge": 0.03},
    {"places": 256},
    {"centroids": 64},
    {"blur": 0.9},
    {"prior": 0},
]


@cache
def images_of(source: str, count: int) -> tuple[Images, Images]:
    """Images to train on, and images to score of which the last `DEFECTS` are defective."""
    found = task(source)
    train = as_photographs(found.train[:count], SIZE)[0]
    return train, conformed(found.good + found.defective, train.format)[0]


def measure(config: DetectorConfig, source: str) -> float:
    """The image AUROC, in %."""
    train, scored = images_of(source, TRAINING)
    detector = learn(Start(config), train, RATE, False, Run()).detector
    scores = [image.score for image in detector.scored(scored, no_progress)]
    return round(100 * auroc(scores, np.arange(len(scores)) >= len(scores) - DEFECTS)[0], 2)


@contextmanager
def remembered_features() -> Iterator[None]:
    """Within the block, templates, views and features are computed once for the same images."""
    kept: dict[Any, Any] = {}

    def once(compute: Callable[..., Any], key: Callable[..., Any]) -> Callable[..., Any]:
        def wrapper(*given: Any) -> Any:
            if (name := (compute, key(*given))) not in kept:
                kept[name] = compute(*given)
            return kept[name]

        return wrapper

    fitted = once(FeatureExtractor.fit, lambda v, c, *rest: (*map(id, v), c.covariance, *rest))

    def extractor(views: Any, config: DetectorConfig, *rest: Any) -> Any:
        found, samples = fitted(views, config, *rest)
        return replace(found, config=config), samples

    keys: dict[tuple[type, str], Callable[..., Any]] = {
        (Preprocessor, "fit"): lambda images, *_: mark(np.asarray(images)),
        (Preprocessor, "view"): lambda own, images, index: (id(own), mark(images.read([index]))),
        (FeatureExtractor, "features"): lambda own, view: (id(own.projections), id(view)),
    }
    with ExitStack() as patches:
        patches.enter_context(mock.patch.object(FeatureExtractor, "fit", extractor))
        for (owner, name), key in keys.items():
            patches.enter_context(mock.patch.object(owner, name, once(getattr(owner, name), key)))
        yield


def search(sources: list[str], kind: str) -> dict[str, Any]:
    """Each trial's AUROC on each task, and the best changes."""
    trials: dict[str, Any] = {}

    def merit(changes: Setting) -> float:
        areas = {Path(one).stem: measure(DetectorConfig(kind, **changes), one) for one in sources}
        trials[name_of(changes)] = areas
        return float(np.mean(list(areas.values())))

    with remembered_features():
        return {"best": descend(MOVES, merit, LEAST_GAIN), "trials": trials}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", nargs="+", help="folders or archives, named after their sets")
    sources = [*parser.parse_args().sets, *ASSEMBLIES]
    Results("defects_search").get_all({kind: (search, sources, kind) for kind in COVARIANCES})


if __name__ == "__main__":
    main()
