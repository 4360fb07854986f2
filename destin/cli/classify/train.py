"""destin train"""

from pathlib import Path
from statistics import median
from typing import Any

from destin import Destin, DestinClassifier, load
from destin.cli import inputs
from destin.cli.classify.scoring import correct_answers, score_line
from destin.cli.resuming import resumable
from destin.cli.terminal import on_terminal, result, say
from destin.data import Images
from destin.data.defects.names import has_good
from destin.data.subsets import with_labels

_READOUT_FLAGS = ("augment", "readout", "class_weight")
_MOSTLY_DISTINCT = 0.8
_LARGE_SIDE = 100  # pixels
_ON_PHOTOGRAPHS = (
    "For photographs of everyday things, a pretrained backbone would do much better than the "
    "hierarchy: add --backbone facebook/dinov2-small."
)


def run(
    source: inputs.DataSource,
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
    screen = flags.get("screen", True)
    flags = {name: value for name, value in flags.items() if name not in (*readout, "screen")}
    model = _fresh(flags, source) if start is None else _loaded(start, flags, readout, source)
    model.set_params(verbose=on_terminal())
    fresh = DestinClassifier(**model.get_params(deep=False) | readout | {"screen": screen})
    (model if start else fresh).check(dask=bool(scheduler))
    if start and not isinstance(model, DestinClassifier):
        fresh.check()
    inputs.check_writable(out, source.data)
    with inputs.workers(scheduler):
        dataset = source.for_training(model, hold_out)
        inputs.check_labels(dataset, label_count)
        if not start and (labels := dataset.train.labels) is not None and has_good(set(labels)):
            say("This trains a classifier. To learn from good parts alone, add --task detect.")
        if model.backbone is not None:
            say("The backbone reads each image again, from its full size.")
        elif not start and _are_large_photographs(dataset.train.images):
            say(_ON_PHOTOGRAPHS)
        split, extra = with_labels(dataset, label_count, int(model.random_state or 0))
        if split.labels is None:
            _check_unlabelled(model, start, [*readout, *["predict_only"] * predict_only])
        elif isinstance(model, DestinClassifier) and model.seen_share(split) > 0:
            say(f"{start} was trained on some of these images already; they will count twice.")
        with resumable(out, resume):
            if split.labels is None:
                model = model.fit_more(split) if start else model.fit(split)
            elif isinstance(model, DestinClassifier):
                model = model.set_params(screen=screen and model.screen).fit_more(split)
            elif start:
                model = model.fit_classifier(split, unlabelled=extra, screen=screen, **readout)
            else:
                model = fresh.fit(split, unlabelled=extra)
            model.set_params(verbose=False)
            model.save(out, **({"predict_only": True} if predict_only else {}))
        if split.labels is not None and not start:
            _say_copies(len(split.labels) - len(model.suspects_), model.n_distinct_)
        result(f"Saved {out}" + (", a hierarchy without classes" if split.labels is None else ""))
        if split.labels is not None and (test := dataset.test) and test.labels is not None:
            result(score_line(correct_answers(model, test), "held out from training"))
    return 0


def _are_large_photographs(images: Images) -> bool:
    if len(images.shape) != 3 or images.shape[2] != 3:
        return False
    sides = [min(images.own_shape(index)) for index in range(0, len(images), len(images) // 9 + 1)]
    return median(sides) >= _LARGE_SIDE


def _say_copies(count: int, distinct: int) -> None:
    if distinct < _MOSTLY_DISTINCT * count:
        say(f"About {distinct:,} of the {count:,} images are distinct; the rest are copies.")


def _fresh(flags: dict[str, Any], source: inputs.DataSource) -> Any:
    model = Destin(**{"random_state" if key == "seed" else key: flags[key] for key in flags})
    return model.set_params(size=source.size) if "backbone" in flags else model


def _loaded(
    start: Path, flags: dict[str, Any], readout: dict[str, Any], source: inputs.DataSource
) -> Any:
    moved = {"backbone": flags.pop("backbone")} if "backbone" in flags else {}
    if fixed := [*flags, *(["size"] if source.size else [])]:
        raise ValueError(f"--{fixed[0]} cannot go with --from: a model keeps its own settings")
    model = load(start).set_params(**moved)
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
