"""A digest of everything that goes into a kernel's machine code.

It reads the code and constants that are loaded, not their files, which may have changed since.
"""

from __future__ import annotations

import hashlib
from collections.abc import Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from seqshrink.compiler import Kernel

# Their releases stand for their code. numba's cache holds its own.
LIBRARIES = frozenset({"builtins", "llvmlite", "math", "numba", "numpy", "scipy"})


def fingerprint(kernel: Kernel) -> str:
    """Covers the kernel, the functions that it calls at any depth, and the constants they read."""
    parts = [np.__version__, *_describe(kernel, (), set())]
    return hashlib.sha256("\0".join(parts).encode()).hexdigest()


def _describe(thing: Any, names: tuple[str, ...], seen: set[Any]) -> Iterator[str]:
    """`names` are the attributes that the code which reached this thing may read from it."""
    if isinstance(thing, ModuleType):
        yield thing.__name__
        if _is_ours(thing.__name__) and (thing, names) not in seen:
            seen.add((thing, names))
            yield from _describe(_pick(vars(thing), names), names, seen)
    elif isinstance(thing, Kernel):
        yield from _describe((thing.options, thing.py_func), (), seen)
    elif isinstance(thing, FunctionType):
        yield f"{thing.__module__}.{thing.__qualname__}"
        if _is_ours(thing.__module__) and thing not in seen:
            seen.add(thing)
            yield from _describe_function(thing, seen)
    elif isinstance(thing, CodeType):
        parts = thing.co_code, thing.co_names, thing.co_varnames, thing.co_consts
        yield from _describe(parts, (), seen)
    elif isinstance(thing, dict):
        yield from _describe(list(thing.items()), names, seen)
    elif isinstance(thing, tuple | list):
        yield f"{len(thing)} items {getattr(thing, '_fields', '')}"
        for item in thing:
            yield from _describe(item, names, seen)
    elif isinstance(thing, set | frozenset):
        yield repr(sorted(map(repr, thing)))
    elif isinstance(thing, np.ndarray):
        yield f"{thing.dtype} {thing.shape} {hashlib.sha256(thing.tobytes()).hexdigest()}"
    elif isinstance(thing, type):
        yield f"{thing.__module__}.{thing.__qualname__} {getattr(thing, '_fields', '')}"
        if _is_ours(thing.__module__) and not issubclass(thing, tuple):
            methods = [part for part in vars(thing).values() if isinstance(part, FunctionType)]
            yield from _describe(methods, (), seen)
    elif hasattr(thing, "__wrapped__"):  # numba's own decorators
        yield from _describe((getattr(thing, "targetoptions", {}), thing.__wrapped__), (), seen)
    else:
        yield repr(thing)


def _describe_function(function: FunctionType, seen: set[Any]) -> Iterator[str]:
    names = tuple(sorted(_names(function.__code__)))
    cells = [cell.cell_contents for cell in function.__closure__ or ()]
    defaults = function.__defaults__, function.__kwdefaults__
    used = _pick(function.__globals__, names)
    yield from _describe((function.__code__, defaults, cells, used), names, seen)


def _names(code: CodeType) -> set[str]:
    nested = (_names(inner) for inner in code.co_consts if isinstance(inner, CodeType))
    return set(code.co_names).union(*nested)


def _pick(namespace: dict[str, Any], names: tuple[str, ...]) -> dict[str, Any]:
    return {name: namespace[name] for name in names if name in namespace}


def _is_ours(module: str | None) -> bool:
    return (module or "").partition(".")[0] not in LIBRARIES
