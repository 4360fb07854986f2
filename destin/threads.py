"""Spreading work over the cores of this machine."""

import os
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

Result = TypeVar("Result")

_lock = threading.Lock()
_users = 0
_limit: Any = None
_threads = 1


@cache
def _blas(with_scipy: bool) -> ThreadpoolController:
    """The libraries that are loaded. SciPy's may come later than NumPy's."""
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def serial_blas() -> Iterator[int]:
    """Keep BLAS to one thread, and give the number of threads that it had.

    Small products gain nothing from threads, and NumPy's and SciPy's pools fight when calls
    alternate. The limit is global, so the first user sets it and the last one lifts it.
    """
    global _users, _limit, _threads
    with _lock:
        if not _users:
            libraries = _blas("scipy.linalg" in sys.modules)
            counts = [library["num_threads"] for library in libraries.info()]
            _threads = min(counts, default=os.cpu_count() or 1)
            _limit = libraries.limit(limits=1)
        _users += 1
    try:
        yield _threads
    finally:
        with _lock:
            _users -= 1
            if not _users:
                _limit.restore_original_limits()


def pieces(count: int, size: int) -> list[np.ndarray]:
    """The indices 0 … count−1 in consecutive runs of this size."""
    return [np.arange(start, min(start + size, count)) for start in range(0, count, size)]


def spread(count: int, most: int) -> np.ndarray:
    """Up to `most` of the indices 0 … count−1, evenly spaced."""
    return np.arange(min(count, most)) * count // min(count, most)


def map_chunks(function: Callable[[np.ndarray], Result], count: int, size: int) -> list[Result]:
    """Call `function` on each of `pieces(count, size)`, on as many threads as BLAS may use.

    So OMP_NUM_THREADS, threadpoolctl and joblib limit these threads too.
    """
    chunks = pieces(count, size)
    with serial_blas() as threads:
        if min(threads, len(chunks)) <= 1:
            return [function(chunk) for chunk in chunks]
        with ThreadPoolExecutor(threads) as pool:
            return list(pool.map(function, chunks))
