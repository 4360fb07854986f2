"""Where the tasks of training and prediction run."""

from collections.abc import Callable, Iterator, Sequence
from contextvars import ContextVar
from typing import Any

Tasks = Sequence[tuple[Any, ...]]


class Runner:
    """Runs tasks here, one after another. `dask_runner` has the other choice.

    A task's result is function(shared, *task).
    """

    width = 1  # into how many parts a round is split
    remote = False

    def map(self, function: Callable[..., Any], shared: Any, tasks: Tasks) -> Iterator[Any]:
        """Yield each task's result, in order."""
        return (function(shared, *task) for task in tasks)

    def merged(
        self, function: Callable[..., Any], shared: Any, tasks: Tasks, merge: Callable[..., Any]
    ) -> Any:
        """merge(shared, results), computed where the results are."""
        return merge(shared, list(self.map(function, shared, tasks)))

    def totals(
        self, function: Callable[..., Any], shared: Any, tasks: Tasks, start: Any = None
    ) -> Iterator[Any]:
        """After each task, yield `start` plus the results so far.

        Where that total would have to travel, None may stand for any but the last.
        """
        for result in self.map(function, shared, tasks):
            start = result if start is None else start + result
            yield start


CHOSEN: ContextVar[Runner | None] = ContextVar("runner", default=None)  # by `destin.use_dask`


def chosen_runner() -> Runner:
    return CHOSEN.get() or Runner()
