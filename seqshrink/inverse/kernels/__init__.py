"""Compiled per-row loops. They take and return arrays and numbers only, and check nothing.

Numba's cache notices a change only in the file of the function that it holds. After editing a
function that a kernel calls from another file, delete the `__pycache__` folder beside this one.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

from numba import njit


def _compile(function: Callable[..., Any], fastmath: set[str] | bool) -> Any:
    jit = partial(njit, nogil=True, error_model="numpy", fastmath=fastmath)
    try:
        return jit(cache=True)(function)
    except RuntimeError:  # there is nowhere to write the cache
        return jit()(function)


# Sums may be reordered, which vectorises them. NaN and infinity keep their meaning.
kernel = partial(_compile, fastmath={"reassoc", "contract"})
# For arithmetic whose order matters. The False must be explicit, or the caller's flags apply.
ordered_kernel = partial(_compile, fastmath=False)
