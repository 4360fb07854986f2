"""The next single row, straight to the kernel that took the last one.

With few features, checking a row and choosing its route cost several times its arithmetic.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from seqshrink.checks import LARGEST_VALUE
from seqshrink.compiler import Kernel
from seqshrink.inverse.basis import Basis
from seqshrink.linalg import blas
from seqshrink.moments import Moments

_LONGEST = 0.5 * LARGEST_VALUE**2
_CODE: dict[Kernel, Callable[..., Any]] = {}  # the types of the arguments never differ


class Shortcut:
    """It is bound to the arrays of the moments and the basis, and is of no use once they go."""

    def __init__(self, kernel: Kernel, moments: Moments, basis: Basis | None = None) -> None:
        options, rows = moments.options, np.empty((1, moments.options.n_features))
        self._row, self._out, self._shapes = rows[0], np.empty(1), (rows[0].shape, rows.shape)
        settings = moments.arrays(), options.recipe, options.forgetting
        arguments = *settings, *([basis.arrays] if basis else []), rows, np.ones(1), self._out
        if kernel not in _CODE:
            _CODE[kernel] = kernel.specialised(*arguments)
        self._call = partial(_CODE[kernel], *arguments)

    def take(self, X: np.ndarray) -> Any:
        """The distance plus log-determinant, shaped as X is. With None, nothing has changed."""
        if X.shape not in self._shapes or X.dtype.kind not in "fiu":
            return None
        row = self._row
        row[:] = X
        if not (blas.ddot(row, row) <= _LONGEST and self._call()):
            return None
        return self._out[0] if X.ndim == 1 else self._out.copy()
