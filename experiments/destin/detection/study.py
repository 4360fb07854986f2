"""The detector, its ablations and its peers, on sets in MVTec AD's layout.

    python -m experiments.destin.detection.study bottle.zip screw.zip juice.zip ...

Every method sees the same images at the same size. A run that is in the results is not made again.
"""

import argparse
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor, as_completed
from functools import lru_cache
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from destin import DestinDetector
from destin.data.defects.sets import Photographs, open_defects
from destin.data.formats.base import no_progress
from destin.detection.findings import Finding
from destin.detection.judging import Judgement
from destin.detection.scored import ScoredImage
from experiments.destin.detection import neighbours, peers, untidy
from experiments.destin.detection.tokens import cached_tokens
from experiments.harness import CONCURRENT_RUNS, Results

SIZE, RATE, DRAWS = 256, 0.05, 3
COVARIANCES = ("diagonal", "shrinkage")
DINO = "facebook/dinov2-small"
FEW, FEW_TESTED = (1, 4, 16), 15  # good images to learn from; good and defective ones to test
SETTINGS: dict[str, dict[str, Any]] = {
    "own": {},
    "unaligned": {"align": "none"},
    "diagonal": {"covariance": "diagonal"},
    "dino": {"backbone": DINO},
}

Record = dict[str, Any]


@lru_cache(maxsize=1)
def split(source: str) -> tuple[Photographs, Photographs]:
    with open_defects(source) as found:
        good = found.training(SIZE)
        return good, found.testing(good.images.format)


def fitted(good: Any, **settings: Any) -> DestinDetector:
    with warnings.catch_warnings(action="ignore"):  # of few images, copies and wrong images
        return DestinDetector(size=SIZE, false_alarm_rate=RATE, **settings).fit(good)


def record(scores: Any, defective: np.ndarray, **more: Any) -> Record:
    return {"defective": "".join(map(str, 1 * defective)), "scores": _rounded(scores)} | more


def ours(source: str, method: str) -> Record:
    good, test = split(source)
    detector = fitted(good, **SETTINGS[method])
    findings = detector.inspect(test)
    return _judged(findings, test, method in ("own", "dino")) | {
        "threshold": detector.threshold_,
        "cells": _rounded([finding.scored.layers["cells"] for finding in findings]),
        "left_out": len(detector.suspects_),
        "alignment": detector.summary()["alignment"],
    }


def peer(source: str, name: str) -> Record:
    good, test = split(source)
    if name == "neighbour":
        return record(neighbours.scores(good.images, test.images, DINO), test.defective)
    scores, maps = peers.results(peers.PEERS[name](good.images, 0), test.images)
    pairs = zip(scores.tolist(), maps, strict=True)
    found = [Finding(s, np.inf, False, [], ScoredImage(m, shape=m.shape)) for s, m in pairs]
    return _judged(found, test, True)


def few(source: str, count: int, seed: int) -> Record:
    """The detector on DINOv2 and the nearest neighbour, from the same few images."""
    (good, test), rng = split(source), np.random.default_rng(seed)
    kinds = (np.flatnonzero(test.defective == flag) for flag in (False, True))
    test = test.take([i for own in kinds for i in rng.permutation(own)[:FEW_TESTED].tolist()])
    good = good.take(sorted(rng.permutation(len(good))[:count].tolist()))
    detector = fitted(good, backbone=DINO)
    rival = _rounded(neighbours.scores(good.images, test.images, DINO))
    scores = -detector.score_samples(test)
    return record(scores, test.defective, threshold=detector.threshold_, neighbour=rival)


def twenty(source: str, seed: int) -> Record:
    """False alarms after 20 good images."""
    (good, test), rng = split(source), np.random.default_rng(seed)
    detector = fitted(good.take(sorted(rng.permutation(len(good))[:20].tolist())))
    test = test.take(np.flatnonzero(~test.defective).tolist())
    return record(-detector.score_samples(test), test.defective, threshold=detector.threshold_)


def hidden(source: str, seed: int) -> Record:
    """A tenth of the training images are defective ones from the test set."""
    good, test = split(source)
    images, is_hidden, tested = untidy.with_hidden_defects(good, test, seed)
    detector, test = fitted(images), test.take(tested)
    scores, named = -detector.score_samples(test), is_hidden[detector.suspects_]
    counts = {"hidden": int(is_hidden.sum()), "named": int(named.sum()), "left_out": len(named)}
    return record(scores, test.defective, threshold=detector.threshold_, tested=tested, **counts)


def moved(source: str, how: str) -> Record:
    """Parts that are shifted in the test alone, or turned in training too."""
    (good, test), rng = split(source), np.random.default_rng(0)
    detector = fitted(untidy.moved(good.images, how, rng) if how == "turned" else good)
    scores = -detector.score_samples(untidy.moved(test.images, how, rng))
    return record(scores, test.defective, threshold=detector.threshold_)


def runs(stage: str, name: str) -> list[tuple[Any, ...]]:
    """Each run of a stage on one set: a function, and its arguments after the source."""
    if stage in SETTINGS:
        return [(ours, stage)]
    if stage in (*peers.PEERS, "neighbour"):
        return [(peer, stage)]
    draws, has_masks = range(DRAWS), name in ("bottle", "commutator", "tile")
    stages: dict[str, list[Any]] = {
        "few": [(few, count, seed) for seed in draws for count in FEW],
        "twenty": [(twenty, seed) for seed in draws],
        "hidden": [(hidden, seed) for seed in draws if has_masks],
        "moved": [(moved, how) for how in ("shifted", "turned") if name == "bottle"],
    }
    return stages[stage]


def key(*parts: object) -> str:
    return " ".join(map(str, parts))


def _judged(findings: list[Finding], test: Photographs, pixels: bool) -> Record:
    figures = Judgement.of(findings, test, no_progress).figures if pixels else {}
    kept = {name: figures.get(name) for name in ("pixel_auroc", "aupro", "mask_iou")}
    return record([finding.score for finding in findings], test.defective, **kept)


def _rounded(scores: Any) -> list[float]:
    return [float(f"{score:.5g}") for score in scores]


def _run(measure: Callable[..., Record], *arguments: Any) -> Record:
    with threadpool_limits(1), cached_tokens():
        return measure(*arguments)


def main() -> None:
    stages = [*SETTINGS, *peers.PEERS, "neighbour", "few", "twenty", "hidden", "moved"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", nargs="+", help="folders or archives, named after their sets")
    parser.add_argument("--stages", nargs="+", choices=stages, default=stages)
    arguments, results = parser.parse_args(), Results("defects")
    calls = {
        key(Path(source).stem, measure.__name__, *rest): (measure, source, *rest)
        for stage in arguments.stages
        for source in arguments.sets
        for measure, *rest in runs(stage, Path(source).stem)
    }
    done = results.read()
    with ProcessPoolExecutor(CONCURRENT_RUNS, get_context("spawn")) as pool:
        names = {pool.submit(_run, *call): name for name, call in calls.items() if name not in done}
        for future in as_completed(names):
            results.get(names[future], future.result)


if __name__ == "__main__":
    main()
