"""The mean of a row's missing values, given those that it has."""

from __future__ import annotations

import numpy as np

from seqshrink.inverse.factors import Factor

BLOCK_NUMBERS = 2**22  # bounds the memory for the parts of the precision matrix in use


def conditional_means(factor: Factor, centred: np.ndarray) -> np.ndarray:
    """Centred rows with each NaN filled in.

    With the precision matrix P, the missing part m given the observed part o has the mean
    −Pₘₘ⁻¹·Pₘₒ·zₒ. So one factor of Σ serves every pattern of missing values.
    """
    p, missing = centred.shape[1], np.isnan(centred)
    filled, counts = np.where(missing, 0.0, centred), missing.sum(axis=1)
    step = max(BLOCK_NUMBERS // p**2, 1)
    for count in np.unique(counts[counts > 0]):
        alike = np.flatnonzero(counts == count)
        for rows in np.split(alike, range(step, len(alike), step)):
            columns = np.nonzero(missing[rows])[1].reshape(len(rows), count)
            needed = np.unique(columns)
            precision = factor.solve(1.0 * (needed[:, None] == np.arange(p)))
            among = precision[np.searchsorted(needed, columns)[:, :, None], columns[:, None]]
            pulls = np.take_along_axis(factor.solve(filled[rows]), columns, axis=1)
            filled[rows[:, None], columns] = -np.linalg.solve(among, pulls[:, :, None])[:, :, 0]
    return filled
