"""Running tasks on a Dask cluster.

Arguments and results travel as plain pickles. Dask would otherwise walk through, and send one by
one, the hundreds of small arrays in a network.
"""

import pickle
import socket
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from itertools import cycle, islice
from operator import add
from typing import Any

from destin.training.runner import Runner, Tasks

DESERTED_SECONDS = 120.0  # how long a run waits once all its workers have gone
SUBTOTAL_SECONDS = 120.0  # between the running totals that the client fetches for its checkpoint
TASKS_PER_THREAD = 2  # in flight, so that no worker waits for the client


class ClusterRunner(Runner):
    """`width` is the number of threads at connection, so losing a worker changes no result."""

    remote = True

    def __init__(self, client: Any) -> None:
        self._client = client
        self.width = sum(client.nthreads().values())
        client.run(_import_tasks)  # now, and on all workers at once

    def map(self, function: Callable[..., Any], shared: Any, tasks: Tasks) -> Iterator[Any]:
        with self._explained():
            submit = self._submitter(function, shared)
            for future in self._finished(submit(_packed_call, task) for task in tasks):
                yield self._fetched(future)

    def merged(
        self, function: Callable[..., Any], shared: Any, tasks: Tasks, merge: Callable[..., Any]
    ) -> Any:
        with self._explained():
            submit = self._submitter(function, shared)
            parts = [submit(_packed_call, task) for task in tasks]
            return self._fetched(submit(_merge, merge, *parts))

    def totals(
        self, function: Callable[..., Any], shared: Any, tasks: Tasks, start: Any = None
    ) -> Iterator[Any]:
        """Each thread keeps the sum of every `width`-th task, and the workers add those in pairs.

        The order of the additions is fixed, so a task that runs again changes nothing.
        """

        def chained() -> Iterator[Any]:
            latest: deque[Any] = deque([None] * self.width, self.width)
            for task in tasks:
                latest.append(submit(_accumulate, task, latest[0]))
                yield latest[-1]

        with self._explained():
            submit = self._submitter(function, shared)
            sums: deque[Any] = deque(maxlen=self.width)
            due = time.monotonic() + SUBTOTAL_SECONDS
            for done, future in enumerate(self._finished(chained()), 1):
                sums.append(future)
                if done < len(tasks) and time.monotonic() < due:
                    yield None
                    continue
                total = self._fetched(self._client.submit(_packed, self._sum([*sums]), pure=False))
                due = time.monotonic() + SUBTOTAL_SECONDS
                yield total if start is None else start + total

    def _sum(self, futures: list[Any]) -> Any:
        if not (half := len(futures) // 2):
            return futures[0]
        parts = self._sum(futures[:half]), self._sum(futures[half:])
        return self._client.submit(add, *parts, pure=False)

    def _submitter(self, function: Callable[..., Any], shared: Any) -> Callable[..., Any]:
        # The result of a task can be made again when its worker dies. Scattered data cannot.
        common = self._client.submit(bytes, _packed((function, shared)), pure=False)
        # Left alone, the scheduler would queue every task on the worker that holds `common`.
        threads = self._client.nthreads().items()
        places = cycle([[name] for name, count in threads for _ in range(count)] or [[]])

        def submit(call: Callable[..., Any], argument: Any, *futures: Any) -> Any:
            place = next(places)
            options = {"pure": False, "workers": place or None, "allow_other_workers": bool(place)}
            return self._client.submit(call, common, _packed(argument), *futures, **options)

        return submit

    def _finished(self, futures: Iterator[Any]) -> Iterator[Any]:
        """The futures in order, each once it is done. Only a few are submitted ahead."""
        flying = deque(islice(futures, TASKS_PER_THREAD * self.width))
        while flying:
            future = flying.popleft()
            self._wait(future)
            flying.extend(islice(futures, 1))
            yield future

    def _wait(self, future: Any) -> None:
        attended = time.monotonic()
        while not future.done():
            try:
                future.exception(timeout=min(DESERTED_SECONDS, 1.0))  # waits, and fetches nothing
            except TimeoutError:
                if self._client.nthreads():
                    attended = time.monotonic()
                elif time.monotonic() - attended > DESERTED_SECONDS:
                    raise OSError(f"it has had no worker for {DESERTED_SECONDS:g} s") from None
        if future.status in ("error", "cancelled"):
            future.result()

    def _fetched(self, future: Any) -> Any:
        """Everything that the client receives passes through here."""
        self._wait(future)
        return pickle.loads(future.result())

    @contextmanager
    def _explained(self) -> Iterator[None]:
        from distributed import KilledWorker

        try:
            yield
        except KilledWorker as error:
            raise ConnectionError(
                "several workers died on the same task; they may have too little memory"
            ) from error
        except Exception as error:
            # What a closed client raises differs between Dask's releases.
            if self._client.status == "running" and not isinstance(error, CancelledError | OSError):
                raise
            raise ConnectionError(f"lost the cluster: {one_line(error)}") from error


def one_line(error: BaseException) -> str:
    return str(error).strip().partition("\n")[0] or type(error).__name__


def _packed(value: Any) -> bytes:
    return pickle.dumps(value, pickle.HIGHEST_PROTOCOL)


# What runs on a worker.


def _import_tasks() -> None:
    import destin.training.steps  # noqa: F401


def _call(common: bytes, task: bytes) -> Any:
    function, shared = pickle.loads(common)
    try:
        return function(shared, *pickle.loads(task))
    except OSError as error:
        raise ValueError(
            f"a worker on {socket.gethostname()} cannot read the data, which must lie at the same "
            f"path on every machine: {error}"
        ) from error


def _packed_call(common: bytes, task: bytes) -> bytes:
    return _packed(_call(common, task))


def _accumulate(common: bytes, task: bytes, total: Any) -> Any:
    result = _call(common, task)
    return result if total is None else total + result


def _merge(common: bytes, merge: bytes, *parts: bytes) -> bytes:
    shared = pickle.loads(common)[1]
    return _packed(pickle.loads(merge)(shared, [pickle.loads(part) for part in parts]))
