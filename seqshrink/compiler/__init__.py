"""Functions that numba compiles on their first call. Importing this package does not import numba.

Compiled code is cached on disk. A cache that cannot be read or written costs a compilation and
nothing else, and an edit to anything that a kernel uses, in whatever file, makes its entry unused.
"""

from __future__ import annotations

import threading
from collections.abc import Callable
from functools import partial, update_wrapper
from typing import Any, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])

_LOCK = threading.Lock()
_PREPARATIONS: list[tuple[str, Callable[[], object]]] = []


class Kernel:
    """A function with its numba options. Python and other kernels can both call it."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        update_wrapper(self, function)
        self.py_func, self.options = function, options
        self._entry: Any = None
        self._inner: Any = None

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        return (self._entry or self._load())(*arguments, **named)

    def specialised(self, *arguments: Any) -> Callable[..., Any]:
        """The machine code for arguments of just these types, which it does not check."""
        entry = self._entry or self._load()
        return entry.compile(tuple(map(entry.typeof_pyval, arguments)))

    def _load(self) -> Any:
        from seqshrink.compiler.cache import attach_cache

        self._entry = attach_cache(self._dispatcher(), self)
        return self._entry

    @property
    def _numba_type_(self) -> Any:
        """What other kernels call. It has no wrappers for Python, which are slow to compile."""
        if self._inner is None:
            self._inner = self._dispatcher(no_cpython_wrapper=True)
        return self._inner._numba_type_

    def _dispatcher(self, **options: Any) -> Any:
        from numba import njit

        with _LOCK:
            for package, prepare in _PREPARATIONS[:]:
                if self.py_func.__module__.startswith(package):
                    prepare()
                    _PREPARATIONS.remove((package, prepare))
        options.update(self.options, no_cfunc_wrapper=True)
        return njit(**options)(self.py_func)

    def __reduce__(self) -> str:
        return self.py_func.__qualname__


def kernel(function: Callable[..., Any] | None = None, /, **options: Any) -> Any:
    """Use in place of `numba.njit`, as `@kernel` or with options, as `@kernel(fastmath=...)`.

    A kernel releases the GIL and divides by zero as NumPy does. It keeps the order of its
    arithmetic unless `fastmath` is given: without an explicit False its caller's flags would apply.
    """
    if function is None:
        return partial(kernel, **options)
    return Kernel(function, {"nogil": True, "error_model": "numpy", "fastmath": False} | options)


def before_compiling(prepare: Callable[[], object], package: str = "") -> None:
    """Put off a step that needs numba until a kernel of this package is next compiled or loaded."""
    with _LOCK:
        _PREPARATIONS.append((package, prepare))


def jitable(function: Function) -> Function:
    """Let kernels call this function, which stays plain Python for everyone else."""

    def register() -> None:
        from numba.extending import register_jitable

        register_jitable(function)

    before_compiling(register)
    return function
