"""Detectors with shrinkage nodes against ones with diagonal nodes, on the same parts and seeds."""

import json
import os
import time
import warnings
from collections.abc import Callable, Mapping, Sequence
from importlib.metadata import version
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import clone

from destin.checks import require, whole
from destin.data.defects.sets import open_defects
from destin.detection.judging import Judgement
from destin.detection.metrics import INTERVAL, auroc, auroc_gain
from destin.estimators.detector import DestinDetector
from destin.progress import progress_if, say
from destin.report.defect_evaluation import judged
from destin.report.defects import charts_and_cases, span
from destin.report.page import write_page
from seqshrink.toolkit import atomic_write

Judgements = Mapping[str, Sequence[Judgement]]  # by covariance, then by seed

RIVALS = ("diagonal", "shrinkage")
_COLUMNS = {
    "pixel_auroc": "pixel AUROC",
    "aupro": "AUPRO",
    "recall": "recall",
    "false_alarm_rate": "false alarms",
}


class DetectorComparison(NamedTuple):
    results: dict[str, Any]  # what results.json holds
    scores: list[list[str]]  # a table of means over the seeds, below its header
    caveats: list[str]


def compare_detectors(
    detector: DestinDetector,
    source: str | os.PathLike[str],
    *,
    seeds: int = 1,
    out: str | os.PathLike[str] = "results",
    encoding: str | None = None,
    log: Callable[[str], None] | None = None,
) -> DetectorComparison:
    """Find out whether full covariances pay on these parts, as `destin compare` does.

    Parameters
    ----------
    detector : Gives every setting but the covariance and the seed.
    source : Good and defective parts, in any layout that `read_defects` takes.
    out : The folder for results.json, which is written after each run, and report.html.
    encoding, log : As for `evaluate_detector`.

    Returns
    -------
    The named tuple (results, scores, caveats). `results["verdict"]["text"]` is the answer.

    Examples
    --------
    >>> from destin import DestinDetector
    >>> compare_detectors(DestinDetector(size=64), "gaskets", seeds=3)  # doctest: +SKIP
    """
    require("seeds", seeds, whole(1, 2**32))
    detector, folder = clone(detector).check(), Path(out)
    with (
        progress_if(detector.verbose) as stage,
        open_defects(source, None, stage, encoding) as found,
    ):
        found = found.with_good_tests()
        if not found.has_good_tests or not found.has_defects:
            raise ValueError(
                f"{found.name}: compare needs good and defective images to test on; "
                "destin train --task detect can learn from good ones alone"
            )
        good = found.training(detector.size)
        test = found.testing(good.images.format)
    found.tell(good.images.shape, log)
    if test.defective.all() or not test.defective.any():
        raise ValueError(f"{found.name}: too few of its test images can be read")
    results: dict[str, Any] = {
        "destin": version("destin"),
        "task": "detect",
        "data": found.name,
        "shape": good.images.shape,
        "backbone": detector.backbone
        if isinstance(detector.backbone, str | None)
        else "a module or file",
        "asked_false_alarm_rate": detector.false_alarm_rate,
        "seeds": seeds,
        "train_images": len(good),
        "test_images": len(test),
        "runs": [],
        "verdict": None,
    }
    folder.mkdir(parents=True, exist_ok=True)
    judgements: dict[str, list[Judgement]] = {name: [] for name in RIVALS}
    for seed, name in product(range(seeds), RIVALS):
        if detector.verbose:
            say(f"Training {name} nodes, seed {seed}")
        began = time.perf_counter()
        with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
            detector.set_params(covariance=name, random_state=seed).fit(good)
        judgements[name].append(judged(detector, test))
        record = {"covariance": name, "seed": seed, "seconds": time.perf_counter() - began}
        results["runs"].append(record | judgements[name][-1].figures)
        (folder / "report.html").unlink(missing_ok=True)  # it describes the results that now go
        _write(folder / "results.json", results)
    results["verdict"] = _verdict(judgements, test.defective)
    _write(folder / "results.json", results)
    caveats = [str(note.message) for note in caught]
    outcome = DetectorComparison(results, _scores(judgements, test.defective), caveats)
    first = {name: runs[0] for name, runs in judgements.items()}
    values = outcome._asdict() | charts_and_cases(first, first["shrinkage"], test)
    lines = found.summary(good.images.shape)
    write_page(folder / "report.html", "defects_compared.jinja", found=lines, **values)
    return outcome


def _scores(judgements: Judgements, defective: np.ndarray) -> list[list[str]]:
    rows = [["nodes", "image AUROC", INTERVAL, *_COLUMNS.values()]]
    for name, runs in judgements.items():
        area, low, high = auroc([run.scores for run in runs], defective)
        values = [[run.figures[key] for run in runs] for key in _COLUMNS]
        cells = ["no masks" if None in found else f"{np.mean(found):.1%}" for found in values]
        rows.append([name, f"{area:.1%}", span(low, high), *cells])
    return rows


def _verdict(judgements: Judgements, defective: np.ndarray) -> dict[str, Any]:
    """Shrinkage's image AUROC minus the diagonal one's, and whether its interval excludes zero."""
    full, diagonal = ([run.scores for run in judgements[n]] for n in ("shrinkage", "diagonal"))
    gain, low, high = auroc_gain(full, diagonal, defective)
    significant = not low <= 0 <= high
    winner = "Shrinkage" if gain > 0 else "Diagonal"
    finding = f"{winner} nodes are better" if significant else "No clear difference"
    text = (
        f"{finding}: shrinkage changes the image AUROC by {100 * gain:+.1f} points "
        f"({INTERVAL} {100 * low:+.1f} to {100 * high:+.1f})."
    )
    return {"difference": gain, "interval": [low, high], "significant": significant, "text": text}


def _write(path: Path, results: dict[str, Any]) -> None:
    with atomic_write(path) as file:
        file.write(json.dumps(results, indent=1, allow_nan=False).encode() + b"\n")
