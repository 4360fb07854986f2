"""destin train"""

from pathlib import Path
from typing import Any

from destin import Destin, DestinClassifier, load
from destin.cli import inputs
from destin.cli.classify.scoring import correct_answers, score_line
from destin.cli.resuming import resumable
from destin.cli.terminal import on_terminal, result, say
from destin.data.defects.names import has_good
from destin.data.subsets import with_labels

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
    readout = {name: flags[name] for name in _READOUT_FLAGS if name in flags}
    flags = {name: value for name, value in flags.items() if name not in readout}
    model = _fresh(flags) if start is None else _loaded(start, flags, readout, source)
    model.set_params(verbose=on_terminal())
    fresh = DestinClassifier(**model.get_params(deep=False) | readout).check(dask=bool(scheduler))
    inputs.check_writable(out, source.data)
    with inputs.workers(scheduler):
        dataset = source.for_training(model, hold_out)
        inputs.check_labels(dataset, label_count)
        if not start and (labels := dataset.train.labels) is not None and has_good(set(labels)):
            say("This trains a classifier. To learn from good parts alone, add --task detect.")
        split, extra = with_labels(dataset, label_count, int(model.random_state or 0))
        if split.labels is None:
            _check_unlabelled(model, start, [*readout, *["predict_only"] * predict_only])
        elif isinstance(model, DestinClassifier) and model.seen_share(split) > 0:
            say(f"{start} was trained on some of these images already; they will count twice.")
        with resumable(out, resume):
            if split.labels is None:
                model = model.fit_more(split) if start else model.fit(split)
            elif isinstance(model, DestinClassifier):
                model = model.fit_more(split)
            elif start:
                model = model.fit_classifier(split, unlabelled=extra, **readout)
            else:
                model = fresh.fit(split, unlabelled=extra)
            model.set_params(verbose=False)
            model.save(out, **({"predict_only": True} if predict_only else {}))
        result(f"Saved {out}" + (", a hierarchy without classes" if split.labels is None else ""))
        if split.labels is not None and (test := dataset.test) and test.labels is not None:
            result(score_line(correct_answers(model, test), "held out from training"))
    return 0


def _fresh(flags: dict[str, Any]) -> Any:
    return Destin(**{"random_state" if key == "seed" else key: flags[key] for key in flags})


def _loaded(
    start: Path, flags: dict[str, Any], readout: dict[str, Any], source: inputs.Source
) -> Any:
    if fixed := [*flags, *(["size"] if source.size else [])]:
        raise ValueError(f"--{fixed[0]} cannot go with --from: a model keeps its own settings")
    model = load(start)
    if readout and isinstance(model, DestinClassifier):
        raise ValueError(
            f"{_flag(*readout)} cannot go with --from a classifier: it keeps its own settings"
        )
    return model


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
