"""The stages in which a hierarchy and its read-out are trained, here or on workers."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from destin.data import Images
from destin.data.derived import Joined
from destin.hierarchy import learning
from destin.hierarchy.network import Network, round_size
from destin.hierarchy.spec import Design
from destin.readouts import class_weights
from destin.readouts.copies import signatures_of
from destin.readouts.labelled_rows import LabelledRows, most_rows
from destin.readouts.protocol import Statistics
from destin.threads import pieces
from destin.training.loop import Run, Stage, run_stages
from destin.training.model import BATCH, Model
from destin.training.runner import Runner
from seqshrink.toolkit import copy_groups

SHARD_IMAGES = 2500  # labelled images in one step of the read-out
MAX_CLASSES = 10_000


@dataclass(frozen=True)
class TrainingData:
    """What a run learns from. The images are taken in the order in which they stand."""

    unlabelled: Images | None  # for the hierarchy and the encoder; None leaves them as they are
    labelled: Images | None = None
    labels: np.ndarray | None = None
    solve: bool = True  # False leaves the read-out for `solved`
    hierarchy: bool = True  # False keeps the hierarchy, and gives `unlabelled` to the encoder alone


def training_data(
    model: Model, images: Images, labels: np.ndarray | None, extra: Images | None = None
) -> TrainingData:
    """How to learn from a whole data set, with `extra` images that have no labels.

    The hierarchy gets a shuffled sample, unless a read-out already depends on it: the read-out's
    sums would no longer describe the features.
    """
    if model.encoder is not None:
        return TrainingData(None, images, labels)
    pool = images if extra is None else Joined(images, extra)
    order = np.random.default_rng(model.network.seed).permutation(len(pool))
    return TrainingData(pool.take(order[: model.network.design.max_images]), images, labels)


def train(model: Model, data: TrainingData, run: Run) -> Model:
    """The model after it has learned from the data."""
    if model.is_pretrained:
        data = replace(data, unlabelled=None)
        model = model if data.labels is None else _with_plain_encoder(model)
    if run.runner.remote and data.unlabelled is not None:
        check_mergeable(model.network.design)
    if data.labels is not None and not len(data.labels):  # all were screened out
        return model
    if data.labels is not None:
        check_readout(model, data.labels)
    return run_stages(model, _stages(model, data, run.runner), run)


def _stages(model: Model, data: TrainingData, runner: Runner) -> Iterator[Stage]:
    if data.unlabelled is not None and data.hierarchy:
        yield _hierarchy_stage(data.unlabelled, runner)
    if data.labelled is not None and data.labels is not None:
        if data.unlabelled is not None:
            yield _encoder_stage(data.unlabelled, runner)
        yield _statistics_stage(model.shards(data.labelled, SHARD_IMAGES), data.labels, runner)
        if data.solve:
            yield Stage.single("Solving the read-out", solved)


def _hierarchy_stage(images: Images, runner: Runner) -> Stage:
    rounds = pieces(len(images), round_size(images.shape))

    def stage(model: Model, skipped: int) -> Iterator[Model]:
        for indices in rounds[skipped:]:
            model = replace(model, network=_round(model.network, images.take(indices), runner))
            yield model

    return Stage("Learning the hierarchy", len(rounds), stage)


def _round(network: Network, images: Images, runner: Runner) -> Network:
    if not network.seen:
        return next(runner.map(_start, network, [(images,)]))
    offsets = learning.round_offsets(network, len(images))
    parts = pieces(len(images), -(-len(images) // runner.width))
    tasks = [(images.take(part), offsets[part]) for part in parts]
    frames = len(images) * math.prod(images.shape[:-3])
    return runner.merged(_observe, network, tasks, partial(learning.updated, frames=frames))


def _encoder_stage(images: Images, runner: Runner) -> Stage:
    def step(model: Model) -> Model:
        network = model.network
        count = min(model.readout.sample_size(network), len(images))
        chosen = np.random.default_rng(network.seed).permutation(len(images))[:count]
        parts = pieces(count, -(-count // (BATCH * runner.width)) * BATCH)
        tasks = [(images.take(chosen[part]),) for part in parts]
        features = np.vstack(list(runner.map(Model.encoder_inputs, model, tasks)))
        # Copies would pass for directions without variance, which an encoder then magnifies.
        distinct = np.unique(copy_groups(features), return_index=True)[1]
        features = features[distinct] if len(distinct) < len(features) else features
        return replace(model, encoder=model.readout.encoder(network, features))

    return Stage.single("Fitting the encoder", step)


def _with_plain_encoder(model: Model) -> Model:
    """A backbone's features are fit for a read-out as they are: an encoder of no image leaves them.

    So each image passes the network once, and the order of a stream makes no difference.
    """
    nothing = np.zeros((1, sum(model.network.blocks)), np.float32)
    return replace(model, encoder=model.encoder or model.readout.encoder(model.network, nothing))


def _statistics_stage(parts: list[Images], labels: np.ndarray, runner: Runner) -> Stage:
    shards = pieces(len(labels), len(parts[0]))

    def stage(model: Model, skipped: int) -> Iterator[Model | None]:
        model = with_classes(model, labels)
        assert model.classes is not None
        codes, count = np.searchsorted(model.classes, labels), len(model.classes)
        assert model.encoder is not None
        before = (model.statistics.count if model.statistics else 0) - shards[skipped][0]
        as_rows = isinstance(model.statistics, LabelledRows | None) and (
            before + len(labels) <= most_rows(model.encoder.width)
        )
        total = model.statistics if as_rows else model.sums
        pairs = list(zip(parts, shards, strict=True))[skipped:]
        tasks = [(part, codes[rows], count, as_rows) for part, rows in pairs]
        light = Model(model.format, model.network, model.encoder)
        for statistics in runner.totals(_statistics, light, tasks, total):
            yield (
                None
                if statistics is None
                else replace(model, statistics=statistics, predictor=None, offsets=None)
            )

    return Stage("Reading the labelled images", len(shards), stage)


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
    statistics = model.statistics and model.statistics.relabelled(places, len(classes))
    return replace(model, classes=classes, statistics=statistics, predictor=None, offsets=None)


def solved(model: Model) -> Model:
    """The model with a read-out that is up to date."""
    if model.predictor is not None or (sums := model.sums) is None:
        return model
    assert model.classes is not None
    weights = model.network.design.class_weight
    return replace(
        model,
        predictor=model.readout.predictor(model.network, sums),
        offsets=class_weights.offsets(weights, model.classes, sums.class_counts),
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
    return learning.after_round(network, images.read(np.arange(len(images))))


def _observe(network: Network, images: Images, offsets: np.ndarray) -> Any:
    return learning.observe(network, images.read(np.arange(len(images))), offsets)


def _statistics(
    model: Model, images: Images, codes: np.ndarray, classes: int, as_rows: bool
) -> Statistics:
    """The read-out's sums, or the rows themselves."""
    rows, batches = model.encoded(images), pieces(len(images), round_size(images.shape))
    signatures = np.vstack([signatures_of(images.read(batch)) for batch in batches])
    if as_rows:
        return LabelledRows(rows, codes.astype(np.int64), classes, signatures)
    return model.readout.statistics(model.network, rows, codes, classes, signatures)
