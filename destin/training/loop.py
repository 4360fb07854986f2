"""The training loop of classifiers and detectors: stages of steps, with progress and checkpoints.

A state never changes, so a checkpoint is just the last state and the number of steps behind it.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol, TypeVar

from destin.progress import Report
from destin.training.runner import Runner

State = TypeVar("State")


class Checkpoints(Protocol):
    def restore(self) -> tuple[Any, int] | None:
        """The last state that was offered and kept, and the number of steps behind it."""

    def offer(self, state: Any, steps: int, /) -> None: ...


@dataclass(frozen=True)
class Run:
    """How a training run is carried out. None of it changes what is learned."""

    runner: Runner = field(default_factory=Runner)
    progress: Report = lambda stage, done, total: None
    checkpoints: Checkpoints | None = None


class Stage(NamedTuple):
    """`work(state, skipped)` does all but the first `skipped` steps, and yields after each.

    It yields the new state, or None for a step whose result comes with a later one.
    """

    name: str
    steps: int
    work: Callable[[Any, int], Iterator[Any]]

    @classmethod
    def single(cls, name: str, step: Callable[[Any], Any]) -> "Stage":
        """A stage of one step, from one state to the next."""
        return cls(name, 1, lambda state, _: iter([step(state)]))


def run_stages(state: State, stages: Iterable[Stage | Callable[[State], Stage]], run: Run) -> State:
    """The state after all stages, going on from the run's checkpoint if it has one.

    A stage that depends on earlier results is given as a function of the state. After a
    restart, that state may already include some or all of the stage's own steps.
    """
    done = before = 0
    if run.checkpoints and (restored := run.checkpoints.restore()):
        state, done = restored
    for stage in stages:
        name, steps, work = stage if isinstance(stage, Stage) else stage(state)
        skipped = min(done - before, steps)
        run.progress(name, skipped, steps)
        for result in work(state, skipped) if skipped < steps else ():
            done += 1
            if result is not None:
                state = result
                if run.checkpoints:
                    run.checkpoints.offer(state, done)
            run.progress(name, done - before, steps)
        before += steps
    return state
