"""Running the tasks of training on a Dask cluster. Dask is imported only by `connect`.

Arguments and results travel as plain pickles. Dask would otherwise walk through, and send one by
one, the hundreds of small arrays in a network.
"""

import asyncio
import logging
import os
import pickle
import socket
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from importlib.metadata import version
from itertools import cycle, islice
from typing import Any

from destin.training.steps import Runner

CONNECT_SECONDS = 5.0  # for a scheduler to answer
WORKER_SECONDS = 5.0  # and then for its first worker
DESERTED_SECONDS = 120.0  # how long a run waits once all its workers have gone
TASKS_PER_THREAD = 2  # in flight, so that no worker waits for the client

_SETTINGS = {
    # A model is sent as part of a task, so that the scheduler can send it again.
    "distributed.admin.large-graph-warning-threshold": "2 GB",
    # Dask's value makes the allocator map fresh pages for every temporary array.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None,
}
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
# Ctrl-C in a terminal reaches the workers too, and each would print a traceback.
_IGNORE_CTRL_C = "import signal; signal.signal(signal.SIGINT, signal.SIG_IGN)"


@contextmanager
def connect(address: str) -> Iterator[Runner]:
    """A runner on the scheduler at this address; "local" starts one with a worker for each core."""
    try:
        import dask
        from distributed import Client
    except ImportError as error:
        raise ImportError(
            "a scheduler needs Dask; install it with: pip install 'dask[array,distributed]'"
        ) from error
    with dask.config.set(_SETTINGS):
        if address == "local":
            with local_cluster() as cluster, Client(cluster, set_as_default=False) as client:
                yield ClusterRunner(client)
        else:
            with _client(address) as client:
                _check_workers(client, address)
                yield ClusterRunner(client)


@contextmanager
def local_cluster(workers: int | None = None) -> Iterator[Any]:
    """Single-threaded worker processes that listen on loopback only. None is one for each core."""
    import dask
    from dask.system import CPU_COUNT
    from distributed import LocalCluster

    with (
        dask.config.set(_SETTINGS),
        _environment(_ONE_THREAD),
        LocalCluster(
            n_workers=workers or CPU_COUNT,
            threads_per_worker=1,
            processes=True,
            memory_limit=0,  # an equal share is too little for a worker where cores are many
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            preload=[_IGNORE_CTRL_C],
            silence_logs=logging.CRITICAL,  # a task's error is raised in the client
        ) as cluster,
    ):
        yield cluster


class ClusterRunner(Runner):
    """`width` is the number of threads at connection, so losing a worker changes no result."""

    remote = True

    def __init__(self, client: Any) -> None:
        self._client = client
        self.width = sum(client.nthreads().values())
        client.run(_packed, None)  # workers import the package now, all at once

    def map(
        self, function: Callable[..., Any], shared: Any, tasks: Sequence[tuple[Any, ...]]
    ) -> Iterator[Any]:
        from distributed import KilledWorker
        from distributed.client import ClosedClientError

        try:
            yield from self._results(function, shared, tasks)
        except KilledWorker as error:
            raise ConnectionError(
                "several workers died on the same task; they may have too little memory"
            ) from error
        except (CancelledError, ClosedClientError, OSError) as error:
            raise ConnectionError(f"lost the cluster: {_one_line(error)}") from error

    def _results(
        self, function: Callable[..., Any], shared: Any, tasks: Sequence[tuple[Any, ...]]
    ) -> Iterator[Any]:
        # The result of a task can be made again when its worker dies. Scattered data cannot.
        common = self._client.submit(bytes, _packed((function, shared)), pure=False)
        # Left alone, the scheduler would queue every task on the worker that holds `common`.
        places = [[name] for name, count in self._client.nthreads().items() for _ in range(count)]
        futures = (
            self._client.submit(
                _call,
                common,
                _packed(task),
                pure=False,
                workers=place or None,
                allow_other_workers=bool(place),
            )
            for task, place in zip(tasks, cycle(places or [[]]))
        )
        flying = deque(islice(futures, TASKS_PER_THREAD * self.width))
        while flying:
            result = self._awaited(flying.popleft())
            flying.extend(islice(futures, 1))
            yield result

    def _awaited(self, future: Any) -> Any:
        attended = time.monotonic()
        while not future.done():
            try:
                future.exception(timeout=min(DESERTED_SECONDS, 1.0))  # waits, and fetches nothing
            except TimeoutError:
                if self._client.nthreads():
                    attended = time.monotonic()
                elif time.monotonic() - attended > DESERTED_SECONDS:
                    raise OSError(f"it has had no worker for {DESERTED_SECONDS:g} s") from None
        return pickle.loads(future.result())


def _client(address: str) -> Any:
    from distributed import Client

    if not address.rpartition(":")[2].isdigit():
        raise ValueError(f"a scheduler is 'local' or like tcp://HOST:8786; got {address!r}")
    try:
        asyncio.run(_greet(address))
        return Client(address, set_as_default=False)
    except OSError as error:
        raise ValueError(f"no Dask scheduler answers at {address}") from error
    except Exception as error:  # the reply of another kind of server can raise anything
        raise ValueError(f"cannot use the scheduler at {address}: {_one_line(error)}") from error


async def _greet(address: str) -> None:
    """A client would wait for ever on a port that accepts it and then stays silent."""
    from distributed import Security, comm

    options = Security().get_connection_args("client")
    async with asyncio.timeout(CONNECT_SECONDS):
        channel = await comm.connect(address, timeout=CONNECT_SECONDS, **options)
        await channel.close()


def _check_workers(client: Any, address: str) -> None:
    try:
        client.wait_for_workers(1, timeout=WORKER_SECONDS)
    except TimeoutError:
        raise ValueError(
            f"the scheduler at {address} has no workers; start some with: dask worker {address}"
        ) from None
    ours = version("destin")
    for worker, theirs in client.run(version, "destin", on_error="return").items():
        if theirs != ours:
            found = theirs if isinstance(theirs, str) else "none"
            raise ValueError(f"the worker at {worker} needs destin {ours}, and has {found}")


@contextmanager
def _environment(values: dict[str, str]) -> Iterator[None]:
    """Variables for the processes that start meanwhile. Dask's own additions are undone too."""
    before = dict(os.environ)
    os.environ.update(values)
    try:
        yield
    finally:
        for name in os.environ.keys() - before.keys():
            del os.environ[name]
        os.environ.update(before)


def _one_line(error: BaseException) -> str:
    return str(error).strip().partition("\n")[0] or type(error).__name__


def _packed(value: Any) -> bytes:
    return pickle.dumps(value, pickle.HIGHEST_PROTOCOL)


def _call(common: bytes, task: bytes) -> bytes:
    """Run one task, on a worker."""
    function, shared = pickle.loads(common)
    try:
        return _packed(function(shared, *pickle.loads(task)))
    except OSError as error:
        raise ValueError(
            f"a worker on {socket.gethostname()} cannot read the data, which must lie at the same "
            f"path on every machine: {error}"
        ) from error
