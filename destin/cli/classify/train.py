"""destin train"""

from functools import partial
from pathlib import Path
from typing import Any

from destin.cli import inputs
from destin.cli.classify.evaluate import score_line
from destin.cli.classify.scoring import matches, predictions, taught_share
from destin.cli.resuming import resumable
from destin.cli.terminal import progress, result, say
from destin.data.defects.sorting import has_good
from destin.estimators import Destin, DestinClassifier, load
from destin.storage.checkpoint import CheckpointFile, as_begun, fingerprint
from destin.training.loop import Run
from destin.training.model import Model

_READOUT_FLAGS = ("augment", "readout", "class_weight")


def run(
    source: inputs.Source,
    flags: dict[str, Any],
    label_count: int | None,
    start: Path | None,
    out: Path,
    resume: bool,
    scheduler: str | None,
    hold_out: bool,
    predict_only: bool,
) -> int:
    """`flags` are the estimator's settings that were given, by the names of their flags."""
    for_readout = {name: flags[name] for name in _READOUT_FLAGS if name in flags}
    flags = {name: value for name, value in flags.items() if name not in for_readout}
    origin = _fresh(flags) if start is None else _loaded(start, flags, source)
    known = None if start is None else origin._model
    classifier, known = _classifier(origin, known, for_readout)
    design = known.network.design if known else classifier._design()
    inputs.check_writable(out, source.data)
    with inputs.workers(scheduler, design) as runner:
        dataset = source.for_training(design, known, hold_out)
        inputs.check_labels(dataset, label_count)
        if not known and (labels := dataset.train.labels) is not None and has_good(set(labels)):
            say("This trains a classifier. To learn from good parts alone, add --task detect.")
        model = known or classifier._started(dataset.train.images)[0].model
        if resume and not known:
            model = as_begun(model, classifier.preset, out)
        split, extra = inputs.with_labels(dataset, label_count, model.network.seed)
        if split.labels is None:
            _check_unlabelled(origin, start, [*for_readout, *["predict_only"] * predict_only])
        estimator = origin if split.labels is None else classifier
        if known and taught_share(known, split.images):
            say(f"{start} was trained on some of these images already; they will count twice.")
        checkpoints = CheckpointFile(
            out, partial(fingerprint, model, split.images, split.labels, extra), resume
        )
        with resumable(checkpoints, resume), progress() as report:
            carrying_out = Run(runner, report, checkpoints)
            estimator._train(model, split.images, split.labels, extra, carrying_out)
            estimator.save(out, **({"predict_only": True} if predict_only else {}))
        checkpoints.remove()
        result(f"Saved {out}" + (", a hierarchy without classes" if split.labels is None else ""))
        if split.labels is not None and (test := dataset.test) and test.labels is not None:
            with progress() as report:
                predicted, _ = predictions(estimator._model, test.images, runner, report)
            result(score_line(matches(predicted, test.labels), "held out from training"))
    return 0


def _fresh(flags: dict[str, Any]) -> Any:
    return Destin(**{"random_state" if key == "seed" else key: flags[key] for key in flags})


def _loaded(start: Path, flags: dict[str, Any], source: inputs.Source) -> Any:
    if fixed := [*flags, *(["size"] if source.size else [])]:
        raise ValueError(f"--{fixed[0]} cannot go with --from: a model keeps its own settings")
    return load(start)


def _classifier(
    origin: Any, known: Model | None, settings: dict[str, Any]
) -> tuple[DestinClassifier, Model | None]:
    """The classifier to train if there are labels, and the model that it starts from, if any."""
    if isinstance(origin, DestinClassifier):
        if settings:
            raise ValueError(
                f"{_flag(*settings)} cannot go with --from a classifier: it keeps its own settings"
            )
        return origin, known
    classifier = DestinClassifier(**origin.get_params(), **settings)._named(origin._columns)
    design = classifier._design()  # which checks the settings
    changes = {name: getattr(design, name) for name in settings}
    return classifier, known and known.hierarchy_alone(**changes)


def _check_unlabelled(origin: Any, start: Path | None, readout_flags: list[str]) -> None:
    if isinstance(origin, DestinClassifier):
        raise ValueError(
            f"{start} is a classifier and cannot learn from images without labels: its read-out "
            "depends on the hierarchy as it is"
        )
    if readout_flags:
        raise ValueError(f"{_flag(*readout_flags)} needs labels: it acts on the read-out alone")


def _flag(first: str, *_: str) -> str:
    return "--balanced" if first == "class_weight" else "--" + first.replace("_", "-")
