"""Running a model over images in bounded shards, here or on workers."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from destin.data import Images
from destin.threads import pieces
from destin.training.model import Model
from destin.training.runner import Runner

SHARD_IMAGES = 1024


def shards(
    function: Callable[[Model, Images], np.ndarray],
    model: Model,
    images: Images,
    runner: Runner,
    report: Callable[[int, int], None],
) -> Iterator[np.ndarray]:
    """`function` of one run of the images after another."""
    size = SHARD_IMAGES // model.batch * model.batch  # whole batches, so that rounding is the same
    tasks = [(images.take(rows),) for rows in pieces(len(images), size)]
    report(0, len(tasks))
    for done, part in enumerate(runner.map(function, replace(model, statistics=None), tasks), 1):
        yield part
        report(done, len(tasks))
