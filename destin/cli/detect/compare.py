"""destin compare --task detect"""

import json
import time
import warnings
from importlib.metadata import version
from itertools import product
from pathlib import Path
from typing import Any

from destin import DestinDetector
from destin.cli import inputs
from destin.cli.detect import common
from destin.cli.detect.evaluate import judged
from destin.cli.terminal import on_terminal, result, say, table
from destin.detection.judging import Judgement
from destin.report import defects
from seqshrink.toolkit import atomic_write

RIVALS = ("diagonal", "shrinkage")


def run(
    data: str | None, encoding: str | None, flags: dict[str, Any], seeds: int, out: Path
) -> int:
    detector = DestinDetector(verbose=on_terminal(), **common.settings(flags)).check()
    results_path, report_path = out / "results.json", out / "report.html"
    for path in (results_path, report_path):
        inputs.check_writable(path)
    found = common.opened(data, encoding, None).with_good_tests()
    if not found.has_good_tests or not found.has_defects:
        raise ValueError(
            f"{found.name}: compare needs good and defective images to test on; "
            "destin train --task detect can learn from good ones alone"
        )
    good = common.training_images(found, detector.size, None)
    test = common.testing_images(found, good.images.format)
    if test.defective.all() or not test.defective.any():
        raise ValueError(f"{found.name}: too few of its test images can be read")
    results: dict[str, Any] = {
        "destin": version("destin"),
        "task": "detect",
        "data": found.name,
        "shape": good.images.shape,
        "backbone": detector.backbone,
        "asked_false_alarm_rate": detector.false_alarm_rate,
        "seeds": seeds,
        "train_images": len(good),
        "test_images": len(test),
        "runs": [],
        "verdict": None,
    }
    judgements: dict[str, list[Judgement]] = {name: [] for name in RIVALS}
    for seed, name in product(range(seeds), RIVALS):
        say(f"Training {name} nodes, seed {seed}")
        began = time.perf_counter()
        with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
            detector.set_params(covariance=name, random_state=seed).fit(good)
        judgements[name].append(judged(detector, test))
        record = {"covariance": name, "seed": seed, "seconds": time.perf_counter() - began}
        results["runs"].append(record | judgements[name][-1].figures)
        report_path.unlink(missing_ok=True)  # it describes the results that now go
        _write(results_path, results)
    results["verdict"] = defects.verdict(judgements, test.defective)
    _write(results_path, results)
    caveats, facts = [str(note.message) for note in caught], found.summary(good.images.shape)
    defects.write_comparison(report_path, results, judgements, test, facts, caveats)
    table(defects.scores(judgements, test.defective))
    for line in ("", results["verdict"]["text"], *caveats):
        result(line)
    say(f"Wrote {results_path} and {report_path}")
    return 0


def _write(path: Path, results: dict[str, Any]) -> None:
    with atomic_write(path) as file:
        file.write(json.dumps(results, indent=1, allow_nan=False).encode() + b"\n")
