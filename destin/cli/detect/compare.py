"""destin compare --task detect"""

import json
import time
from importlib.metadata import version
from pathlib import Path
from typing import Any

from destin.cli import inputs
from destin.cli.detect import common
from destin.cli.detect.evaluate import judged
from destin.cli.terminal import progress, result, say, table
from destin.detection import notes
from destin.detection.judging import Judgement
from destin.detection.learning import learn
from destin.estimators.detector import DestinDetector
from destin.report import defects
from seqshrink.toolkit import atomic_write

RIVALS = ("diagonal", "shrinkage")


def run(
    data: str | None, encoding: str | None, flags: dict[str, Any], seeds: int, out: Path
) -> int:
    estimator = DestinDetector(**flags)
    estimator._check()
    rate, results_path, report_path = (
        estimator.false_alarm_rate,
        out / "results.json",
        out / "report.html",
    )
    for path in (results_path, report_path):
        inputs.check_writable(path)
    with common.opened(data, encoding, None) as found:
        found = found.with_good_tests()
        if not found.has_good_tests or not found.has_defects:
            raise ValueError(
                f"{found.name}: compare needs good and defective images to test on; "
                "destin train --task detect can learn from good ones alone"
            )
        good = common.training_images(found, estimator.size, None)
        common.describe(found, good.images.format)
        test = common.testing_images(found, good.images.format)
        if test.defective.all() or not test.defective.any():
            raise ValueError(f"{found.name}: too few of its test images can be read")
        results: dict[str, Any] = {
            "destin": version("destin"),
            "task": "detect",
            "data": found.name,
            "shape": good.images.shape,
            "backbone": estimator.backbone,
            "asked_false_alarm_rate": rate,
            "seeds": seeds,
            "train_images": len(good),
            "test_images": len(test),
            "runs": [],
            "verdict": None,
        }
        judgements: dict[str, list[Judgement]] = {name: [] for name in RIVALS}
        for seed in range(seeds):
            for name in RIVALS:
                start = estimator.set_params(covariance=name, random_state=seed)._start(good.images)
                began, prefix = time.perf_counter(), f"{name}, seed {seed}: "
                with progress(prefix) as report:
                    outcome = learn(start, good.images, rate, report)
                detector = outcome.detector
                judgements[name].append(judged(detector, detector.threshold(rate), test, prefix))
                record = {"covariance": name, "seed": seed, "seconds": time.perf_counter() - began}
                results["runs"].append(record | judgements[name][-1].figures)
                report_path.unlink(missing_ok=True)  # it describes the results that now go
                _write(results_path, results)
        results["verdict"] = defects.verdict(judgements, test.defective)
        _write(results_path, results)
        caveats = notes.on_rate(detector, rate)
        caveats += notes.on_suspects([good.names[index] for index in outcome.suspects])
        facts = found.summary(good.images.shape)
        defects.write_comparison(report_path, results, judgements, test, facts, caveats)
    table(defects.scores(judgements, test.defective))
    for line in ("", results["verdict"]["text"], *caveats):
        result(line)
    say(f"Wrote {results_path} and {report_path}")
    return 0


def _write(path: Path, results: dict[str, Any]) -> None:
    with atomic_write(path) as file:
        file.write(json.dumps(results, indent=1, allow_nan=False).encode() + b"\n")
