"""Training as a fixed list of steps, so that it can be shown, resumed and spread over workers."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Protocol

import numpy as np

from destin.data import Images
from destin.data.derived import Joined
from destin.hierarchy.network import Network, round_size
from destin.hierarchy.spec import Design
from destin.readouts import class_weights
from destin.readouts.protocol import Tally
from destin.threads import pieces
from destin.training.model import BATCH, Model
from destin.training.runner import Runner

SHARD_IMAGES = 2500  # labelled images in one step of the read-out
MAX_CLASSES = 10_000


class Checkpoints(Protocol):
    def restore(self) -> tuple[Model, int] | None:
        """The last model that was offered and kept, and the number of steps behind it."""

    def offer(self, model: Model, steps: int) -> None: ...


@dataclass(frozen=True)
class Run:
    """How a training run is carried out. None of it changes what is learned."""

    runner: Runner = field(default_factory=Runner)
    progress: Callable[[str, int, int], None] = lambda stage, done, total: None
    checkpoints: Checkpoints | None = None


@dataclass(frozen=True)
class Lesson:
    """What a run learns from. The images are taken in the order in which they stand."""

    unlabelled: Images | None  # for the hierarchy and the encoder; None leaves them as they are
    labelled: Images | None = None
    labels: np.ndarray | None = None
    solve: bool = True  # False leaves the read-out for `solved`
    hierarchy: bool = True  # False keeps the hierarchy, and gives `unlabelled` to the encoder alone


def lesson_for(
    model: Model, images: Images, labels: np.ndarray | None, extra: Images | None = None
) -> Lesson:
    """How to learn from a whole data set, with `extra` images that have no labels.

    The hierarchy gets a shuffled sample, unless a read-out already depends on it: the read-out's
    sums would no longer describe the features.
    """
    if model.encoder is not None:
        return Lesson(None, images, labels)
    pool = images if extra is None else Joined(images, extra)
    order = np.random.default_rng(model.network.seed).permutation(len(pool))
    return Lesson(pool.take(order[: model.network.design.max_images]), images, labels)


# A stage takes a model and the number of its own steps that are done, and yields after each other:
# the new model, or None for a step whose work is reported with a later one.
Stage = Callable[[Model, int], Iterator[Model | None]]


def train(model: Model, lesson: Lesson, run: Run) -> Model:
    """The model after the lesson."""
    if run.runner.remote and lesson.unlabelled is not None:
        check_mergeable(model.network.design)
    if lesson.labels is not None:
        check_readout(model, lesson.labels)
    done = 0
    if run.checkpoints and (restored := run.checkpoints.restore()):
        model, done = restored
    before = 0
    for name, steps, stage in _stages(lesson, run.runner):
        skipped = min(done - before, steps)
        run.progress(name, skipped, steps)
        for result in stage(model, skipped) if skipped < steps else ():
            model, done = result or model, done + 1
            if run.checkpoints and result:
                run.checkpoints.offer(model, done)
            run.progress(name, done - before, steps)
        before += steps
    return model


def _stages(lesson: Lesson, runner: Runner) -> Iterator[tuple[str, int, Stage]]:
    if lesson.unlabelled is not None and lesson.hierarchy:
        yield _hierarchy_stage(lesson.unlabelled, runner)
    if lesson.labelled is not None and lesson.labels is not None:
        if lesson.unlabelled is not None:
            yield _encoder_stage(lesson.unlabelled, runner)
        yield _tally_stage(lesson.labelled, lesson.labels, runner)
        if lesson.solve:
            yield "Solving the read-out", 1, lambda model, _: iter([solved(model)])


def _hierarchy_stage(images: Images, runner: Runner) -> tuple[str, int, Stage]:
    rounds = pieces(len(images), round_size(images.shape))

    def stage(model: Model, skipped: int) -> Iterator[Model]:
        for indices in rounds[skipped:]:
            model = replace(model, network=_round(model.network, images.take(indices), runner))
            yield model

    return "Learning the hierarchy", len(rounds), stage


def _round(network: Network, images: Images, runner: Runner) -> Network:
    if not network.seen:
        return next(runner.map(_start, network, [(images,)]))
    offsets = network.offsets(len(images))
    parts = pieces(len(images), -(-len(images) // runner.width))
    tasks = [(images.take(part), offsets[part]) for part in parts]
    frames = len(images) * math.prod(images.shape[:-3])
    return runner.merged(_observe, network, tasks, partial(Network.learned, frames=frames))


def _encoder_stage(images: Images, runner: Runner) -> tuple[str, int, Stage]:
    def stage(model: Model, _: int) -> Iterator[Model]:
        network = model.network
        count = min(model.readout.sample_size(network), len(images))
        chosen = np.random.default_rng(network.seed).permutation(len(images))[:count]
        parts = pieces(count, -(-count // (BATCH * runner.width)) * BATCH)
        tasks = [(images.take(chosen[part]),) for part in parts]
        features = np.vstack(list(runner.map(Model.encoder_inputs, model, tasks)))
        yield replace(model, encoder=model.readout.encoder(network, features))

    return "Measuring the features", 1, stage


def _tally_stage(images: Images, labels: np.ndarray, runner: Runner) -> tuple[str, int, Stage]:
    shards = pieces(len(images), SHARD_IMAGES)

    def stage(model: Model, skipped: int) -> Iterator[Model | None]:
        model = with_classes(model, labels)
        assert model.classes is not None
        codes, count = np.searchsorted(model.classes, labels), len(model.classes)
        first = (model.tally.count if model.tally else 0) - shards[skipped][0]
        tasks = [
            (images.take(rows), codes[rows], count, first + rows[0]) for rows in shards[skipped:]
        ]
        light = Model(model.format, model.network, model.encoder)
        for tally in runner.totals(_tally, light, tasks, model.tally):
            yield (
                None if tally is None else replace(model, tally=tally, predictor=None, offsets=None)
            )

    return "Reading the labelled images", len(shards), stage


def with_classes(model: Model, labels: np.ndarray) -> Model:
    """The model with any new labels among its sorted classes."""
    if model.classes is None:
        return replace(model, classes=np.unique(labels))
    if (model.classes.dtype.kind == "U") != (labels.dtype.kind == "U"):
        raise ValueError(
            f"the model's classes are like {model.classes[0].item()!r}, and these labels like "
            f"{labels[0].item()!r}; strings and numbers do not mix"
        )
    classes = np.union1d(model.classes, labels)
    if len(classes) == len(model.classes):
        return model
    places = np.searchsorted(classes, model.classes)
    tally = model.tally and model.tally.relabelled(places, len(classes))
    return replace(model, classes=classes, tally=tally, predictor=None, offsets=None)


def solved(model: Model) -> Model:
    """The model with a read-out that is up to date."""
    if model.tally is None or model.predictor is not None:
        return model
    assert model.classes is not None
    weights = model.network.design.class_weight
    return replace(
        model,
        predictor=model.readout.predictor(model.network, model.tally),
        offsets=class_weights.offsets(weights, model.classes, model.tally.class_counts),
    )


def check_mergeable(design: Design) -> None:
    if design.inverse != "exact":
        raise ValueError(
            f"{design.inverse} cannot train with --scheduler: the paper's rules take samples one "
            "by one, so their statistics do not merge; use --inverse exact"
        )


def check_readout(model: Model, labels: np.ndarray) -> None:
    """Refuse labels that the read-out cannot take, before any work is done."""
    if model.predict_only:
        raise ValueError(
            "this model was saved for prediction only, without what it needs to go on learning; "
            "load a full save of it, or train a new one"
        )
    known = [] if model.classes is None else model.classes.tolist()
    classes = list(dict.fromkeys([*known, *np.unique(labels).tolist()]))
    if (count := len(classes)) > MAX_CLASSES:
        raise ValueError(f"there are {count:,} classes, and the limit is {MAX_CLASSES:,}")
    model.readout.check(model.network, count)
    class_weights.check_labels(model.network.design.class_weight, classes)


# The tasks, which may run on another machine.


def _start(network: Network, images: Images) -> Network:
    return network.after(images.read(np.arange(len(images))))


def _observe(network: Network, images: Images, offsets: np.ndarray) -> Any:
    return network.observe(images.read(np.arange(len(images))), offsets)


def _tally(model: Model, images: Images, codes: np.ndarray, classes: int, start: int) -> Tally:
    return model.readout.tally(model.network, model.encoded(images), codes, classes, int(start))
