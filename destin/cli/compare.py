"""destin compare"""

import json
import math
import time
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from destin.cli import inputs
from destin.cli.scoring import matches, predictions
from destin.cli.terminal import Report, progress, result, say, table
from destin.data import Dataset, Split, stratified_indices
from destin.estimators import DestinClassifier
from destin.report import page, summary
from destin.report.curves import LikelihoodCurve, accuracy_curve
from destin.report.portrait import Portrait
from destin.report.verdict import paired_test
from destin.training.model import Model
from destin.training.steps import Run, Runner
from seqshrink.toolkit import atomic_write

SAMPLED_IMAGES = 1000  # of the test split, for log-likelihoods and learning curves
WARM_UP_IMAGES = 32


@dataclass
class _Contest:
    """The runs so far. Of a model, only its scores and its pictures are kept."""

    dataset: Dataset
    label_count: int | None
    runner: Runner
    runs: list[dict[str, Any]] = field(default_factory=list)
    correct: dict[str, list[np.ndarray]] = field(default_factory=dict)
    portraits: dict[str, Portrait] = field(default_factory=dict)

    def play(self, estimator: DestinClassifier, seed: int, report: Report) -> None:
        """Train and test one model. The first of each kind also gives curves and pictures."""
        test, name = self.dataset.test, estimator.covariance
        assert test is not None and test.labels is not None
        sampled = stratified_indices(test.labels, min(SAMPLED_IMAGES, len(test.labels)), 0)
        sample, first = test.take(sampled), name not in self.portraits
        split, extra = inputs.with_labels(self.dataset, self.label_count, seed)
        assert split.labels is not None
        curve = LikelihoodCurve(sample.images)

        began = time.perf_counter()
        blank = estimator.set_params(random_state=seed)._started(split.images)[0].model
        run = Run(self.runner, report, curve if first else None)
        model = estimator._train(blank, split.images, split.labels, extra, run)._model
        predicted, _ = predictions(model, test.images, self.runner, report)
        seconds = time.perf_counter() - began - curve.seconds

        report("Measuring", 0, 0)
        correct = matches(predicted, test.labels)
        likelihoods = curve.finished(model)
        record = {
            "covariance": name,
            "inverse": estimator.inverse,
            "seed": seed,
            "accuracy": float(correct.mean()),
            "errors": int((~correct).sum()),
            "patch_log_likelihood": likelihoods[-1][1],
            "seconds": seconds,
        }
        if first:
            everything = len(split.labels), float(correct[sampled].mean())
            record["log_likelihood_by_images"] = likelihoods
            record["accuracy_by_labels"] = [*accuracy_curve(model, split, sample), everything]
            self.portraits[name] = Portrait.of(model, test, predicted)
        self.runs.append(record)
        self.correct.setdefault(name, []).append(correct)


def run(
    source: inputs.Source,
    preset: str,
    inverse: str,
    augment: str | None,
    seeds: int,
    label_count: int | None,
    out: Path,
    scheduler: str | None,
) -> int:
    rivals = [(preset, "diagonal", "exact"), (preset, "shrinkage", inverse)]
    make = partial(DestinClassifier, augment=augment)
    design = make(*rivals[1])._design()
    results_path, report_path = out / "results.json", out / "report.html"
    for path in (results_path, report_path):
        inputs.check_writable(path)
    with inputs.workers(scheduler, design) as runner:
        dataset = source.for_training(design)
        results: dict[str, Any] = {"preset": preset, "augment": augment, "seeds": seeds}
        results |= _conditions(dataset, source, label_count)
        inputs.check_labels(dataset, label_count)
        say("Warming up")
        for rival in rivals:
            _warm_up(make(*rival), dataset.train, runner)
        contest = _Contest(dataset, label_count, runner)
        results |= {"workers": runner.width, "runs": contest.runs, "verdict": None}
        for seed in range(seeds):
            for rival in rivals:
                with progress(f"{rival[1]}, seed {seed}: ") as report:
                    contest.play(make(*rival), seed, report)
                report_path.unlink(missing_ok=True)  # it describes the results that now go
                _write_json(results_path, results)
    verdict = paired_test(contest.correct["shrinkage"], contest.correct["diagonal"])
    sentence = summary.sentence(verdict, contest.correct)
    results["verdict"] = asdict(verdict) | {"significant": verdict.significant, "text": sentence}
    _write_json(results_path, results)
    rows, caveats = summary.scores(contest.runs, contest.correct), summary.caveats(design, seeds)
    page.write_comparison(report_path, results, rows, caveats, dataset, contest.portraits)
    table(rows)
    for line in ("", sentence, *caveats):
        result(line)
    say(f"Wrote {results_path} and {report_path}")
    return 0


def _conditions(dataset: Dataset, source: inputs.Source, count: int | None) -> dict[str, Any]:
    train, test = dataset.train, dataset.test
    if train.labels is None or test is None:
        raise ValueError(
            f"{dataset.name}: compare needs labelled images to train and to test on; "
            "destin train can learn without labels"
        )
    return {
        "destin": version("destin"),
        "data": dataset.name,
        "shape": train.images.shape,
        "invert": source.invert,
        "classes": np.unique(train.labels).tolist(),
        "train_images": len(train.images),
        "labels": count or len(train.images),
        "test_images": len(test.images),
    }


def _warm_up(estimator: DestinClassifier, train: Split, runner: Runner) -> None:
    """Compile the kernels on a cheap model with nodes of the same widths, outside the timing."""
    layers = [replace(spec, shared=True, grid=1) for spec in estimator._design().layers]
    few = train.take(np.arange(min(WARM_UP_IMAGES, len(train.images))))
    blank = estimator.set_params(layers=layers)._started(few.images)[0].model
    estimator._train(blank, few.images, few.labels, None, Run(runner))
    list(runner.map(Model.log_likelihood, estimator._model, [(few.images,)] * runner.width))


def _write_json(path: Path, results: dict[str, Any]) -> None:
    with atomic_write(path) as file:
        file.write(json.dumps(_finite(results), indent=1, allow_nan=False).encode() + b"\n")


def _finite(value: Any) -> Any:
    """JSON has no NaN, which is the log-likelihood of blank images."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
