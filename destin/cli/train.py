"""destin train"""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from destin.cli import inputs
from destin.cli.evaluate import score_line
from destin.cli.scoring import matches, predictions, taught_share
from destin.cli.terminal import progress, result, say
from destin.data import Images, Split
from destin.estimators import Destin, DestinClassifier, load
from destin.storage.checkpoint import CheckpointFile, fingerprint
from destin.training.model import Model
from destin.training.steps import Run


def run(
    source: inputs.Source,
    flags: dict[str, Any],
    augment: str | None,
    label_count: int | None,
    start: Path | None,
    out: Path,
    resume: bool,
    scheduler: str | None,
    hold_out: bool,
) -> int:
    estimator = _fresh(flags) if start is None else _loaded(start, flags, source)
    known = None if start is None else estimator._model
    if augment is not None:
        estimator, known = _augmented(estimator, known, augment)
    design = known.network.design if known else estimator._design()
    inputs.check_writable(out, source.data)
    with inputs.workers(scheduler, design) as runner:
        dataset = source.for_training(design, known, hold_out)
        inputs.check_labels(dataset, label_count)
        model = known or estimator._started(dataset.train.images)[0].model
        split, extra = inputs.with_labels(dataset.train, label_count, model.network.seed)
        if augment is not None and split.labels is None:
            raise ValueError("--augment needs labels: it acts on the read-out alone")
        estimator = _suited(estimator, split, start)
        if known and taught_share(known, split.images):
            say(f"{start} was trained on some of these images already; they will count twice.")
        checkpoints = _checkpoints(out, model, split, extra, resume)
        with _resumable(checkpoints), progress() as report:
            carrying_out = Run(runner, report, checkpoints)
            estimator._train(model, split.images, split.labels, extra, carrying_out).save(out)
        checkpoints.remove()
        result(f"Saved {out}" + (", a hierarchy without classes" if split.labels is None else ""))
        if split.labels is not None and (test := dataset.test) and test.labels is not None:
            with progress() as report:
                predicted, _ = predictions(estimator._model, test.images, runner, report)
            result(score_line(matches(predicted, test.labels), "held out from training"))
    return 0


def _fresh(flags: dict[str, Any]) -> Destin:
    return Destin(**{"random_state" if key == "seed" else key: flags[key] for key in flags})


def _loaded(start: Path, flags: dict[str, Any], source: inputs.Source) -> Any:
    if fixed := [*flags, *(["size"] if source.size else [])]:
        raise ValueError(f"--{fixed[0]} cannot go with --from: a model keeps its own settings")
    return load(start)


def _augmented(estimator: Any, known: Model | None, augment: str) -> tuple[Any, Model | None]:
    """A classifier with this augmentation, and the hierarchy that it starts from, if any."""
    if isinstance(estimator, DestinClassifier):
        raise ValueError("--augment cannot go with --from a classifier: it keeps its own settings")
    if known:
        design = replace(known.network.design, augment=augment)
        known = replace(known, network=replace(known.network, design=design))
    return DestinClassifier(**estimator.get_params(), augment=augment), known


def _suited(estimator: Any, split: Split, start: Path | None) -> Any:
    """A classifier if there are labels, and otherwise a hierarchy alone."""
    if isinstance(estimator, Destin):
        return estimator if split.labels is None else DestinClassifier(**estimator.get_params())
    if split.labels is None:
        raise ValueError(
            f"{start} is a classifier and cannot learn from images without labels: its read-out "
            "depends on the hierarchy as it is"
        )
    return estimator


def _checkpoints(
    out: Path, model: Model, split: Split, extra: Images | None, resume: bool
) -> CheckpointFile:
    file = CheckpointFile(
        out, partial(fingerprint, model, split.images, split.labels, extra), resume
    )
    if resume:
        say(f"Resuming from {file.path}." if file.foreign else "No checkpoint; starting afresh.")
    elif file.foreign:
        say(f"Starting afresh. To go on from {file.path} instead, stop now and add --resume.")
    return file


@contextmanager
def _resumable(checkpoints: CheckpointFile) -> Iterator[None]:
    """Whatever stops the run, keep what it has learned, and say so in the error."""
    try:
        yield
    except BaseException as error:
        with suppress(OSError, ValueError, MemoryError):
            checkpoints.keep()
        if checkpoints.path.exists() and not checkpoints.foreign:
            error.add_note(f"add --resume to go on from {checkpoints.path}")
        raise
