"""SciPy's BLAS and LAPACK, callable from compiled code on C-ordered matrices, in place.

Numba's own wrappers allocate and raise on an indefinite matrix. These routines are
linked by name, not by address, so that their callers can be cached. To Fortran, the lower
triangle of a C-ordered matrix is the upper one.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from seqshrink.compiler import before_compiling
from seqshrink.inverse.kernels import kernel


@dataclass(frozen=True)
class _Routine:
    library: str
    name: str
    arguments: int

    def link(self) -> None:
        from llvmlite.binding import add_symbol
        from numba.extending import get_cython_function_address

        address = get_cython_function_address(f"scipy.linalg.cython_{self.library}", self.name)
        add_symbol(f"seqshrink_{self.name}", address)

    @property
    def _numba_type_(self) -> Any:
        from numba import types

        signature = types.void(*[types.uintp] * self.arguments)
        return types.ExternalFunction(f"seqshrink_{self.name}", signature)


def _link(library: str, name: str, arguments: int) -> Any:
    routine = _Routine(library, name, arguments)
    before_compiling(routine.link, __package__)
    return routine


_dgemm = _link("blas", "dgemm", 13)
_dpotrf, _dpotri = _link("lapack", "dpotrf", 5), _link("lapack", "dpotri", 5)

# Fortran takes every argument by address. These arrays are frozen into the compiled code.
_UPPER, _PLAIN = (np.array([ord(letter)], np.uint8) for letter in "UN")
_ONE, _ZERO = np.ones(1), np.zeros(1)


@kernel
def workspace() -> np.ndarray:
    """Room for the integer arguments of one call at a time."""
    return np.empty(3, np.int32)


@kernel
def multiply(left: np.ndarray, right: np.ndarray, out: np.ndarray, work: np.ndarray) -> None:
    """out = left·right, all square."""
    work[0] = len(out)
    size, plain = work.ctypes.data, _PLAIN.ctypes.data
    one, zero = _ONE.ctypes.data, _ZERO.ctypes.data
    a, b, c = right.ctypes.data, left.ctypes.data, out.ctypes.data
    _dgemm(plain, plain, size, size, size, one, a, size, b, size, zero, c, size)


@kernel
def cholesky(matrix: np.ndarray, size: int, work: np.ndarray) -> bool:
    """Factorise the lower triangle of the leading block. False unless it is positive definite."""
    work[0], work[1] = size, len(matrix)
    stride, info = work[1:].ctypes.data, work[2:].ctypes.data
    _dpotrf(_UPPER.ctypes.data, work.ctypes.data, matrix.ctypes.data, stride, info)
    return work[2] == 0


@kernel
def invert_factor(factor: np.ndarray, work: np.ndarray) -> None:
    """Turn a Cholesky factor into the lower triangle of its matrix's inverse."""
    work[0] = len(factor)
    size = work.ctypes.data
    _dpotri(_UPPER.ctypes.data, size, factor.ctypes.data, size, work[2:].ctypes.data)
