"""Learning from batches of any size, and from live frames."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from destin.data import Images
from destin.data.derived import Held
from destin.hierarchy.learning import after_round
from destin.hierarchy.network import Beliefs, round_size
from destin.threads import serial_blas
from destin.training.loop import Run
from destin.training.model import Model
from destin.training.steps import (
    TrainingData,
    check_readout,
    solved,
    train,
    training_data,
    with_classes,
)

WARM_UP_VALUES = 2**27  # a classifier holds at most this many pixel values for its hierarchy
LIVE_FRAMES = 32  # a live stream moves the centroids once in this many frames
FIRST_FRAMES = 128  # but its first round, which fixes the front ends for good, is this long


@dataclass(frozen=True)
class Learner:
    """A model, and the images that wait for a round to fill.

    Rounds always have the same size, so the batch size changes neither the result nor the cost.
    `current` counts the waiting images too, as a short round that the next call discards.
    """

    model: Model
    waiting: tuple[np.ndarray, ...] = ()
    waiting_labels: tuple[np.ndarray, ...] = ()
    waiting_count: int = 0

    @cached_property
    def current(self) -> Model:
        return solved(self._flushed().model)

    def updated(
        self,
        images: Images,
        labels: np.ndarray | None,
        report: Callable[[int, int], None] = lambda done, total: None,
    ) -> "Learner":
        if self.model.is_pretrained:  # nothing is measured on a round, so no image waits for one
            data = TrainingData(None, images, labels, solve=False)
            return Learner(train(self.model, data, Run(progress=lambda _, *done: report(*done))))
        learner, done = self, 0
        if self.waiting and self.waiting[0].shape[1:] != images.shape:  # clips of another length
            learner = self._flushed()
        if labels is not None:
            check_readout(learner.model, labels)
            learner = replace(learner, model=with_classes(learner.model, labels))
        while done < len(images):
            room = max(learner._capacity(images.shape) - learner.waiting_count, 1)
            rows = np.arange(done, min(done + room, len(images)))
            learner = Learner(
                learner.model,
                (*learner.waiting, images.read(rows)),
                () if labels is None else (*learner.waiting_labels, labels[rows]),
                learner.waiting_count + len(rows),
            )
            learner = learner._flushed() if len(rows) == room else learner
            done += len(rows)
            report(done, len(images))
        return learner

    def _capacity(self, shape: tuple[int, ...]) -> int:
        """A classifier's first round is its warm-up, from which it learns its whole hierarchy."""
        if self.model.classes is None or self.model.encoder is not None:
            return round_size(shape)
        return min(self.model.network.design.max_images, WARM_UP_VALUES // math.prod(shape))

    def _flushed(self) -> "Learner":
        if not self.waiting:
            return self
        array = np.concatenate(self.waiting)
        images = Held(array, self.model.format.for_length_of(array.shape[1:]))
        data = TrainingData(images)
        if self.waiting_labels:
            labels = np.concatenate(self.waiting_labels)
            data = replace(training_data(self.model, images, labels), solve=False)
        return Learner(train(self.model, data, Run()))


@dataclass(frozen=True)
class Live:
    """A clip in progress: the last frame's `Step.state`, and the frames not yet learned from."""

    beliefs: Beliefs | None = None
    frames: tuple[np.ndarray, ...] = ()

    def advanced(
        self, learner: Learner, frame: np.ndarray, learn: bool
    ) -> tuple["Live", Learner, np.ndarray]:
        """The stream and the learner after one frame (h, w, c), and the frame's features."""
        live = Live(self.beliefs, (*self.frames, frame)) if learn else self
        count, started = len(live.frames), learner.current.network.seen
        capacity = LIVE_FRAMES if started else min(FIRST_FRAMES, round_size(frame.shape))
        leading_blank = not started and count == 1 and not np.ptp(frame)
        if not learn or count >= capacity or leading_blank:
            live, learner = Live(self.beliefs), live.flushed(learner)
        elif not started and count.bit_count() == 1:
            learner = live._sketched(learner)
        network = learner.current.network
        with serial_blas():
            beliefs = next(network.run(frame[None, None], self.beliefs)).state
            features = network.flatten(beliefs)[0]
        if not np.isfinite(features).all():  # it would stay in the beliefs for the rest of the clip
            raise ValueError(
                "the frame gives no finite result: its values are far beyond those that the "
                "model learned from, or the model is damaged"
            )
        return Live(beliefs, live.frames), learner, features

    def flushed(self, learner: Learner) -> Learner:
        """The learner after it has seen the pending frames, as one clip."""
        if not self.frames:
            return learner
        model = learner.current
        return Learner(
            replace(model, network=after_round(model.network, np.array(self.frames)[None]))
        )

    def _sketched(self, learner: Learner) -> Learner:
        """A stand-in until the first round is full. It counts as unstarted, so it gets replaced."""
        model = self.flushed(learner).model
        return Learner(replace(model, network=replace(model.network, seen=0)))
