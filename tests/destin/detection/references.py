"""Slow and obvious versions of the metrics."""

import numpy as np
from scipy import ndimage


def aupro(maps, masks, limit=0.3):
    """Bergmann and others' definition: for every threshold, the mean overlap of all regions."""
    regions, good = [], np.concatenate([m[~k] for m, k in zip(maps, masks, strict=True)])
    for values, mask in zip(maps, masks, strict=True):
        labels, count = ndimage.label(mask, np.ones((3, 3)))
        regions += [np.sort(values[labels == label]) for label in range(1, count + 1)]
    levels = np.r_[np.inf, np.unique(np.concatenate([good, *regions]))[::-1]]

    def share_above(ordered):
        return 1 - np.searchsorted(ordered, levels) / len(ordered)

    rates, overlaps = share_above(np.sort(good)), np.mean([share_above(r) for r in regions], axis=0)
    return np.interp(np.linspace(0, limit, 200_001), rates, overlaps).mean()
