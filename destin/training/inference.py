"""Running a model over images in bounded shards, here or on workers."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from destin.data import Images
from destin.threads import pieces
from destin.training.model import Model
from destin.training.runner import Runner

SHARD_IMAGES = 1024
_SEARCHED = 2048  # images in which to look for one that the model was trained on
_SEARCHED_BY_BACKBONE = 96
_SAME_ROW = 1e-4  # a squared distance, where rows of different images lie about 1 apart


def shards(
    function: Callable[[Model, Images], np.ndarray],
    model: Model,
    images: Images,
    runner: Runner,
    report: Callable[[int, int], None],
) -> Iterator[np.ndarray]:
    """`function` of one run of the images after another."""
    size = SHARD_IMAGES // model.batch * model.batch  # whole batches, so that rounding is the same
    tasks = [(shard,) for shard in model.shards(images, size)]
    report(0, len(tasks))
    for done, part in enumerate(runner.map(function, replace(model, statistics=None), tasks), 1):
        yield part
        report(done, len(tasks))


def seen_share(model: Model, images: Images) -> float:
    """An estimate of the share of these images that the model was trained on.

    The read-out keeps the rows of a few hundred training images, evenly spread from the very
    first. This counts them among the first images here, against what a training set would hold.
    """
    if model.statistics is None:
        return np.nan
    searched = min(len(images), _SEARCHED_BY_BACKBONE if model.is_pretrained else _SEARCHED)
    kept, found = model.statistics.held_out, 0
    for indices in pieces(searched, SHARD_IMAGES // 4):
        rows = model.encoded(images.take(indices))
        lengths = np.square(rows).sum(axis=1)[:, None] + np.square(kept).sum(axis=1)
        found += int(((lengths - 2 * rows @ kept.T).min(axis=1) < _SAME_ROW).sum())
    return found / (searched * len(kept) / max(model.statistics.count, len(images)))
