"""Score-then-update with a Cholesky factor for each row: for small p and the diagonal target."""

from __future__ import annotations

import math

import numpy as np

from seqshrink.intensity import Recipe
from seqshrink.inverse.factors import SMALLEST_PIVOT
from seqshrink.inverse.kernels import kernel, lapack
from seqshrink.inverse.kernels.rows import State, add_row, current_estimate, fill_lower, innovation
from seqshrink.moments import VARIANCES


@kernel
def factor_logdet(factor: np.ndarray, size: int) -> float:
    total = 0.0
    for i in range(size):
        total += math.log(factor[i, i])
    return 2 * total


@kernel
def solved_length(factor: np.ndarray, vector: np.ndarray) -> float:
    """‖L⁻¹·vector‖², for the leading block L of the factor."""
    solved, length = np.empty(len(vector)), 0.0
    for i in range(len(vector)):
        known = 0.0
        for j in range(i):
            known += factor[i, j] * solved[j]
        solved[i] = (vector[i] - known) / factor[i, i]
        length += solved[i] * solved[i]
    return length


@kernel
def score_rows(
    state: State,
    recipe: Recipe,
    forgetting: float,
    rows: np.ndarray,
    weights: np.ndarray,
    out: np.ndarray,
) -> bool:
    """Write each row's distance plus log-determinant to `out`. False at a singular estimate."""
    p = rows.shape[1]
    d, factor, work = np.empty(p), np.empty((p, p)), lapack.workspace()
    for index in range(len(rows)):
        _, scale, loading = current_estimate(state, recipe)
        fill_lower(state, scale, loading, factor)
        if not lapack.cholesky(factor, p, work):
            return False
        for i in range(p if loading[0] == 0 else 0):
            if factor[i, i] * factor[i, i] < SMALLEST_PIVOT * scale * state[1][VARIANCES, i]:
                return False
        innovation(state, rows[index], d)
        out[index] = solved_length(factor, d) + factor_logdet(factor, p)
        add_row(state, d, weights[index], forgetting, recipe[2])
    return True
