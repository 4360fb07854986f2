"""Matrix products whose rounding depends little, or not at all, on the order of the rows."""

from functools import cache

import numpy as np

from seqshrink.toolkit import ordered_product

_TRIAL_SHAPES = ((20, 12, 10), (53, 70, 30))  # rows, inputs and outputs


def product(rows: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """rows @ matrix, of float32 arrays and in float32.

    OpenBLAS's kernels for AVX2 add in an order that depends on where a row stands, which shows in
    the sixth digit of a probability. There a kernel of our own takes over.
    """
    return rows @ matrix if _rounds_rows_alike() else ordered_product(rows, matrix)


@cache
def _rounds_rows_alike() -> bool:
    generator = np.random.default_rng(0)
    for count, inputs, outputs in _TRIAL_SHAPES:
        rows = np.tile(generator.standard_normal(inputs, np.float32), (count, 1))
        if np.ptp(rows @ generator.standard_normal((inputs, outputs), np.float32), axis=0).any():
            return False
    return True
