"""Reaching a Dask cluster, or starting one. Dask is imported only when that is asked for."""

import asyncio
import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.metadata import version
from typing import Any

from destin.training.dask_runner import ClusterRunner, one_line
from destin.training.runner import CHOSEN, Runner

CONNECT_SECONDS = 5.0  # for a scheduler to answer
WORKER_SECONDS = 5.0  # and then for its first worker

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
def use_dask(scheduler: Any) -> Iterator[None]:
    """Within this block, estimators fit, transform and predict on a Dask cluster.

    `scheduler` is a `dask.distributed.Client`, a scheduler's address, or "local" for a worker
    process on each core. `partial_fit` and `step` stay in this process, and so do the fits that
    joblib sends to other threads or processes.

    Examples
    --------
    >>> from sklearn.datasets import load_digits
    >>> from dask.distributed import Client
    >>> from destin import DestinClassifier
    >>> X, y = load_digits(return_X_y=True)
    >>> with Client(processes=False, dashboard_address=None) as client, use_dask(client):
    ...     model = DestinClassifier("small").fit(X[:300], y[:300])
    >>> model.predict(X[300:303]).tolist()
    [7, 3, 5]
    """
    with connect(scheduler) as runner:
        token = CHOSEN.set(runner)
        try:
            yield
        finally:
            CHOSEN.reset(token)


@contextmanager
def connect(address: Any) -> Iterator[Runner]:
    """A runner on a client or a scheduler's address; "local" starts a worker for each core."""
    try:
        import dask
        from distributed import Client
    except ImportError as error:
        raise ImportError(
            "a scheduler needs Dask; install it with: pip install 'dask[array,distributed]'"
        ) from error
    with dask.config.set(_SETTINGS):
        if isinstance(address, Client):
            if address.status != "running":
                raise ValueError(f"the Dask client is {address.status}; make a new one")
            _check_workers(address, address.scheduler_info()["address"])
            yield ClusterRunner(address)
        elif not isinstance(address, str):
            raise TypeError(f"expected a Dask Client, an address or 'local'; got {address!r:.60}")
        elif address == "local":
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
        raise ValueError(f"cannot use the scheduler at {address}: {one_line(error)}") from error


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
