"""destin compare"""

import json
import math
import time
from dataclasses import dataclass, field, replace
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from destin.cli import inputs
from destin.cli.classify.scoring import matches, predictions
from destin.cli.terminal import Report, progress, result, say, table
from destin.data import Dataset, Split, stratified_indices
from destin.estimators import DestinClassifier
from destin.readouts import READOUTS
from destin.report import page, summary
from destin.report.curves import LikelihoodCurve, accuracy_curve
from destin.report.portrait import Portrait
from destin.report.standings import Standing, conclusion
from destin.training.loop import Run
from destin.training.model import Model
from destin.training.runner import Runner
from destin.training.steps import TrainingData, check_readout, train, training_data
from seqshrink.toolkit import atomic_write

SAMPLED_IMAGES = 1000  # of the test split, for log-likelihoods and learning curves
WARM_UP_IMAGES = 32


@dataclass
class _Contest:
    """The runs so far. Of a model, only its scores and its pictures are kept."""

    dataset: Dataset
    label_count: int | None
    runner: Runner
    standings: list[Standing]  # one for each read-out, the chosen one first
    portraits: dict[str, Portrait] = field(default_factory=dict)

    @property
    def runs(self) -> list[dict[str, Any]]:
        return self.standings[0].runs

    def play(self, estimator: DestinClassifier, seed: int, report: Report) -> None:
        """Train one hierarchy, and test each read-out on it.

        The first hierarchy of each kind also gives curves and pictures.
        """
        test, name = self.dataset.test, estimator.covariance
        assert test is not None and test.labels is not None
        sampled = stratified_indices(test.labels, min(SAMPLED_IMAGES, len(test.labels)), 0)
        sample, first = test.take(sampled), name not in self.portraits
        split, extra = inputs.with_labels(self.dataset, self.label_count, seed)
        curve = LikelihoodCurve(sample.images)

        began = time.perf_counter()
        blank = estimator.set_params(random_state=seed)._started(split.images)[0].model
        lesson = training_data(blank, split.images, split.labels, extra)
        watched = Run(self.runner, report, curve if first else None)
        hierarchy = train(blank, TrainingData(lesson.unlabelled), watched)
        shared_seconds = time.perf_counter() - began - curve.seconds
        likelihoods = curve.finished(hierarchy)

        for standing in self.standings:
            own_report = partial(_report_for, standing.readout, report)
            began = time.perf_counter()
            model = _with_readout(hierarchy, standing.readout, lesson, Run(self.runner, own_report))
            predicted, _ = predictions(model, test.images, self.runner, own_report)
            seconds = shared_seconds + time.perf_counter() - began
            correct = matches(predicted, test.labels)
            record = {
                "covariance": name,
                "inverse": estimator.inverse,
                "readout": standing.readout,
                "seed": seed,
                "accuracy": float(correct.mean()),
                "errors": int((~correct).sum()),
                "patch_log_likelihood": likelihoods[-1][1],
                "seconds": seconds,
            }
            if first:
                own_report("Measuring", 0, 0)
                everything = len(split.images), float(correct[sampled].mean())
                record["log_likelihood_by_images"] = likelihoods
                record["accuracy_by_labels"] = [*accuracy_curve(model, split, sample), everything]
            if name not in self.portraits:
                self.portraits[name] = Portrait.of(model, test, predicted)
            standing.add(record, correct)

    def record(self, finished: bool) -> dict[str, Any]:
        """The contest's part of results.json."""
        chosen, *others = self.standings
        return chosen.record(finished) | {
            "other_readouts": {other.readout: other.record(finished) for other in others},
            "conclusion": conclusion(self.standings) if finished else None,
        }


def run(
    source: inputs.Source,
    preset: str,
    inverse: str,
    augment: str | None,
    seeds: int,
    label_count: int | None,
    out: Path,
    scheduler: str | None,
    readout: str = "ridge",
) -> int:
    rivals = [(preset, "diagonal", "exact"), (preset, "shrinkage", inverse)]
    make = partial(DestinClassifier, augment=augment, readout=readout)
    design = make(*rivals[1])._design()
    results_path, report_path = out / "results.json", out / "report.html"
    for path in (results_path, report_path):
        inputs.check_writable(path)
    with inputs.workers(scheduler, design) as runner:
        dataset = source.for_training(design)
        results: dict[str, Any] = {"preset": preset, "augment": design.augment}
        results |= {"readout": readout, "seeds": seeds, "workers": runner.width}
        results |= _conditions(dataset, source, label_count)
        inputs.check_labels(dataset, label_count)
        readouts, left_out = _readouts(make(*rivals[1]), dataset.train)
        for rival in rivals:
            _warm_up(make(*rival), readouts, dataset.train, runner)
        contest = _Contest(dataset, label_count, runner, [Standing(name) for name in readouts])
        for seed in range(seeds):
            for rival in rivals:
                with progress(f"{rival[1]}, seed {seed}: ") as report:
                    contest.play(make(*rival), seed, report)
                report_path.unlink(missing_ok=True)  # it describes the results that now go
                _write_json(results_path, results | contest.record(finished=False))
    results |= contest.record(finished=True)
    _write_json(results_path, results)
    caveats = [*left_out, *summary.caveats(design, seeds)]
    page.write_comparison(
        report_path, results, contest.standings, caveats, dataset, contest.portraits
    )
    for standing in contest.standings:
        result(f"With the {standing.readout} read-out:")
        table(standing.scores)
        for line in (standing.sentence, ""):
            result(line)
    for line in (results["conclusion"], *caveats):
        result(line)
    say(f"Wrote {results_path} and {report_path}")
    return 0


def _readouts(estimator: DestinClassifier, split: Split) -> tuple[list[str], list[str]]:
    """The read-outs that can take this data, the estimator's own first, and notes on the rest."""
    assert split.labels is not None
    blank = estimator._started(split.images)[0].model
    check_readout(blank, split.labels)
    names, notes = [estimator.readout], []
    for name in (name for name in READOUTS if name != estimator.readout):
        try:
            check_readout(blank.hierarchy_alone(readout=name), split.labels)
            names.append(name)
        except ValueError as error:
            notes.append(f"The {name} read-out is left out: {error}.")
    return names, notes


def _with_readout(hierarchy: Model, readout: str, lesson: TrainingData, run: Run) -> Model:
    """The model that the whole lesson would give, from the hierarchy that it has given."""
    return train(hierarchy.hierarchy_alone(readout=readout), replace(lesson, hierarchy=False), run)


def _report_for(readout: str, report: Report, stage: str, done: int, total: int) -> None:
    report(f"{stage} ({readout})", done, total)


def _conditions(dataset: Dataset, source: inputs.Source, count: int | None) -> dict[str, Any]:
    split, test = dataset.train, dataset.test
    if split.labels is None or test is None:
        raise ValueError(
            f"{dataset.name}: compare needs labelled images to train and to test on; "
            "destin train can learn without labels"
        )
    return {
        "destin": version("destin"),
        "data": dataset.name,
        "shape": split.images.shape,
        "invert": source.invert,
        "classes": np.unique(split.labels).tolist(),
        "train_images": len(split.images),
        "labels": count or len(split.images),
        "test_images": len(test.images),
    }


def _warm_up(
    estimator: DestinClassifier, readouts: list[str], split: Split, runner: Runner
) -> None:
    """Compile the kernels on a cheap model with nodes of the same widths, outside the timing."""
    layers = [replace(spec, shared=True, grid=1) for spec in estimator._design().layers]
    few = split.take(np.arange(min(WARM_UP_IMAGES, len(split.images))))
    blank = estimator.set_params(layers=layers)._started(few.images)[0].model
    lesson = training_data(blank, few.images, few.labels)
    hierarchy = train(blank, TrainingData(lesson.unlabelled), Run(runner))
    for readout in readouts:
        model = _with_readout(hierarchy, readout, lesson, Run(runner))
        list(runner.map(Model.probabilities, model, [(few.images,)] * runner.width))
    list(runner.map(Model.log_likelihood, hierarchy, [(few.images,)] * runner.width))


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
