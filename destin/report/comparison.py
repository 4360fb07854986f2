"""Shrinkage nodes against diagonal ones, on the same data and seeds."""

import json
import math
import os
import time
from dataclasses import dataclass, field, replace
from functools import partial
from importlib.metadata import version
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from destin.checks import optional, require, whole
from destin.data import Dataset, Split, stratified_indices
from destin.data.subsets import with_labels
from destin.estimators import DestinClassifier
from destin.progress import Report, progress_if
from destin.readouts import READOUTS
from destin.report import page, summary
from destin.report.comparison_data import dataset_of, embedded, screened
from destin.report.curves import LikelihoodCurve, accuracy_curve
from destin.report.portrait import Portrait
from destin.report.standings import Standing, conclusion
from destin.report.verdict import matches
from destin.training.inference import shards
from destin.training.loop import Run
from destin.training.model import Model
from destin.training.pretrained import Pretrained
from destin.training.runner import Runner, chosen_runner
from destin.training.steps import TrainingData, check_readout, train, training_data
from seqshrink.toolkit import atomic_write

SAMPLED_IMAGES = 1000  # of the test split, for log-likelihoods and learning curves
WARM_UP_IMAGES = 32
_ON_BACKBONES = (
    "With a backbone the covariance is that of the class nodes alone, so the ridge read-out ties. "
    "The seconds leave out the backbone, and a seed changes only which labels --labels draws."
)


class Comparison(NamedTuple):
    results: dict[str, Any]  # what results.json holds
    standings: list[Standing]  # one for each read-out
    caveats: list[str]


@dataclass
class _Runs:
    """The runs so far. Of a model, only its scores and its pictures are kept."""

    dataset: Dataset
    label_count: int | None
    runner: Runner
    standings: list[Standing]  # one for each read-out, the chosen one first
    blank: Model  # of the shrinkage nodes, before any learning
    portraits: dict[str, Portrait] = field(default_factory=dict)

    @property
    def runs(self) -> list[dict[str, Any]]:
        return self.standings[0].runs

    def add(self, estimator: DestinClassifier, seed: int, report: Report) -> None:
        """Train one hierarchy, and test each read-out on it.

        The first hierarchy of each kind also gives curves and pictures.
        """
        test, name = self.dataset.test, estimator.covariance
        assert test is not None and test.labels is not None
        sampled = stratified_indices(test.labels, min(SAMPLED_IMAGES, len(test.labels)), 0)
        sample, first = test.take(sampled), name not in self.portraits
        split, extra = with_labels(self.dataset, self.label_count, seed)
        curve = LikelihoodCurve(sample.images)

        began = time.perf_counter()
        blank = self.blank.hierarchy_alone(covariance=name, inverse=estimator._design().inverse)
        blank = replace(blank, network=replace(blank.network, seed=seed))
        data = training_data(blank, split.images, split.labels, extra)
        watched = Run(self.runner, report, curve if first else None)
        hierarchy = train(blank, TrainingData(data.unlabelled), watched)
        shared_seconds = time.perf_counter() - began - curve.seconds
        likelihoods = [] if blank.is_pretrained else curve.finished(hierarchy)

        for standing in self.standings:
            own_report = partial(_named, f"{{}} ({standing.readout})", report)
            began = time.perf_counter()
            model = _with_readout(hierarchy, standing.readout, data, Run(self.runner, own_report))
            predicted = _predicted(model, test, self.runner, own_report)
            seconds = shared_seconds + time.perf_counter() - began
            correct = matches(predicted, test.labels)
            record = {
                "covariance": name,
                "inverse": blank.network.design.inverse,
                "readout": standing.readout,
                "seed": seed,
                "accuracy": float(correct.mean()),
                "errors": int((~correct).sum()),
                "patch_log_likelihood": likelihoods[-1][1] if likelihoods else math.nan,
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
        """Their part of results.json."""
        chosen, *others = self.standings
        return chosen.record(finished) | {
            "other_readouts": {other.readout: other.record(finished) for other in others},
            "conclusion": conclusion(self.standings) if finished else None,
        }


def compare(
    estimator: DestinClassifier,
    data: Any,
    *,
    seeds: int = 1,
    labels: int | None = None,
    out: str | os.PathLike[str] | None = None,
) -> Comparison:
    """Set shrinkage nodes against diagonal ones under each read-out, as `destin compare` does.

    Parameters
    ----------
    estimator : Gives every setting but `covariance` and `random_state`. It is not changed.
    data : What `read_dataset` returns, or (X_train, y_train, X_test, y_test).
    seeds : The number of runs of each kind.
    labels : Use the labels of only this many images.
    out : A folder for results.json and report.html.

    Returns
    -------
    An object whose `results` are those of results.json, with the `conclusion` in words.
    """
    require("seeds", seeds, whole(1, 2**31))
    settings = estimator.get_params(deep=False) | {"covariance": "shrinkage"}
    rivals = [settings | {"covariance": "diagonal", "inverse": "exact"}, settings]
    shrinkage, runner = DestinClassifier(**settings), chosen_runner()
    design, dataset = shrinkage._design(), dataset_of(data, shrinkage)
    results: dict[str, Any] = {"preset": estimator.preset, "augment": design.augment}
    results |= {"readout": design.readout, "seeds": seeds, "workers": runner.width}
    results |= _conditions(dataset, labels)
    blank = shrinkage._started(dataset.train.images)[0].model
    readouts, notes = _readouts(blank, dataset.train)
    dataset, suspects = screened(dataset, runner) if estimator.screen else (dataset, [])
    labels = labels and min(labels, len(dataset.train.images))
    results |= {"backbone": None, "suspects": suspects}
    if isinstance(blank.network, Pretrained):
        results |= {"preset": None, "backbone": blank.network.backbone.name}
        dataset = embedded(blank, dataset, labels, seeds, runner, estimator.verbose)
        notes.append(_ON_BACKBONES)
        assert dataset.test is not None  # all of it is embedded, unlike the training split
        _warm_up_readouts(blank, readouts, _first_few(dataset.test), runner)
    else:
        notes += summary.caveats(design, seeds)
        for rival in rivals:
            _warm_up(DestinClassifier(**rival), readouts, dataset.train, runner)
    runs = _Runs(dataset, labels, runner, [Standing(name) for name in readouts], blank)
    for seed, rival in product(range(seeds), rivals):
        with progress_if(estimator.verbose) as report:
            named = partial(_named, f"{rival['covariance']}, seed {seed}: {{}}", report)
            runs.add(DestinClassifier(**rival), seed, named)
        _write_results(out, results | runs.record(finished=False))
    results |= runs.record(finished=True)
    _write_results(out, results)
    found = Comparison(results, runs.standings, notes)
    if out is not None:
        page.write_comparison(Path(out, "report.html"), *found, dataset, runs.portraits)
    return found


def _predicted(model: Model, test: Split, runner: Runner, report: Report) -> np.ndarray:
    assert model.classes is not None
    parts = shards(Model.probabilities, model, test.images, runner, partial(report, "Predicting"))
    return model.classes[np.concatenate([part.argmax(axis=1) for part in parts])]


def _readouts(blank: Model, split: Split) -> tuple[list[str], list[str]]:
    """The read-outs that can take this data, the estimator's own first, and notes on the rest."""
    assert split.labels is not None
    check_readout(blank, split.labels)
    names, notes = [own := blank.network.design.readout], []
    for name in (name for name in READOUTS if name != own):
        try:
            check_readout(blank.hierarchy_alone(readout=name), split.labels)
            names.append(name)
        except ValueError as error:
            notes.append(f"The {name} read-out is left out: {error}.")
    return names, notes


def _with_readout(hierarchy: Model, readout: str, data: TrainingData, run: Run) -> Model:
    """The model that the whole data would give, from the hierarchy that it has given."""
    return train(hierarchy.hierarchy_alone(readout=readout), replace(data, hierarchy=False), run)


def _named(pattern: str, report: Report, stage: str, done: int, total: int) -> None:
    report(pattern.format(stage), done, total)


def _conditions(dataset: Dataset, count: int | None) -> dict[str, Any]:
    split, test = dataset.train, dataset.test
    if split.labels is None or test is None or test.labels is None:
        raise ValueError(
            f"{dataset.name}: compare needs labelled images to train and to test on; "
            "destin train can learn without labels"
        )
    require("labels", count, optional(whole(1, len(split.images))))
    return {
        "destin": version("destin"),
        "data": dataset.name,
        "shape": split.images.shape,
        "invert": getattr(split.images, "invert", False),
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
    few = _first_few(split)
    blank = estimator.set_params(layers=layers)._started(few.images)[0].model
    unlabelled = training_data(blank, few.images, None).unlabelled
    hierarchy = train(blank, TrainingData(unlabelled), Run(runner))
    _warm_up_readouts(hierarchy, readouts, few, runner)
    list(runner.map(Model.log_likelihood, hierarchy, [(few.images,)] * runner.width))


def _warm_up_readouts(hierarchy: Model, readouts: list[str], few: Split, runner: Runner) -> None:
    data = training_data(hierarchy, few.images, few.labels)
    for readout in readouts:
        model = _with_readout(
            hierarchy.hierarchy_alone(class_weight=None), readout, data, Run(runner)
        )
        list(runner.map(Model.probabilities, model, [(few.images,)] * runner.width))


def _first_few(split: Split) -> Split:
    return split.take(np.arange(min(WARM_UP_IMAGES, len(split.images))))


def _write_results(out: str | os.PathLike[str] | None, results: dict[str, Any]) -> None:
    if out is None:
        return
    Path(out).mkdir(parents=True, exist_ok=True)
    Path(out, "report.html").unlink(missing_ok=True)  # it describes the results that now go
    with atomic_write(Path(out, "results.json")) as file:
        file.write(json.dumps(_finite(results), indent=1, allow_nan=False).encode() + b"\n")


def _finite(value: Any) -> Any:
    """JSON has no NaN, which is the log-likelihood of blank images."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
