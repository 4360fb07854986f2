"""How well scores and maps find the defects. All figures are shares of 1."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage, stats

PRO_LIMIT = 0.3  # AUPRO covers false positive rates up to this (Bergmann and others 2021)
INTERVAL = "widened DeLong 95% interval"  # what `auroc` and `auroc_gain` give
_BINS = 2**17  # of arcsinh(scores), which makes areas exact to about 1e-5
_REACH = 12.0
_Z = float(stats.norm.isf(0.025))


@dataclass
class PixelHistogram:
    """Histograms of the pixels' anomaly scores, so that memory does not grow with the images."""

    good: np.ndarray = field(default_factory=lambda: np.zeros(_BINS))
    defective: np.ndarray = field(default_factory=lambda: np.zeros(_BINS))
    overlap: np.ndarray = field(default_factory=lambda: np.zeros(_BINS))  # each region weighs 1

    def add(self, scores: np.ndarray, mask: np.ndarray) -> None:
        places = (np.arcsinh(scores) + np.float32(_REACH)) * np.float32(_BINS / (2 * _REACH))
        bins = places.clip(0, _BINS - 1).astype(np.intp)
        self.good += np.bincount(bins[~mask], minlength=_BINS)
        if mask.any():
            regions = ndimage.label(mask, np.ones((3, 3)))[0][mask]
            self.defective += np.bincount(bins[mask], minlength=_BINS)
            self.overlap += np.bincount(bins[mask], 1 / np.bincount(regions)[regions], _BINS)

    def auroc(self) -> float | None:
        return self._area(self.defective, 1.0)

    def aupro(self) -> float | None:
        """The mean share of each defective region that is found, over low false positive rates."""
        return self._area(self.overlap, PRO_LIMIT)

    def _area(self, hits: np.ndarray, limit: float) -> float | None:
        if not (hits.any() and self.good.any()):
            return None
        x, y = (np.r_[0, counts[::-1].cumsum()] / counts.sum() for counts in (self.good, hits))
        below = x < limit
        x, y = np.r_[x[below], limit], np.r_[y[below], np.interp(limit, x, y)]
        return float(np.trapezoid(y, x) / limit)


def iou(found: np.ndarray, truth: np.ndarray) -> float:
    """The intersection of two masks over their union, which must not be empty."""
    return float((found & truth).sum() / (found | truth).sum())


def share_interval(count: int, total: int) -> tuple[float, float]:
    """Clopper and Pearson's exact 95% interval."""
    low, high = stats.binomtest(count, total).proportion_ci()
    return float(low), float(high)


def auroc(scores: ArrayLike, defective: np.ndarray) -> tuple[float, float, float]:
    """The AUROC and its `INTERVAL`, from anomaly scores (images,) or (seeds, images)."""
    mean, error = _mean_and_error(_placements(scores, defective), defective)
    return mean, max(mean - _Z * error, 0.0), min(mean + _Z * error, 1.0)


def auroc_gain(
    first: ArrayLike, second: ArrayLike, defective: np.ndarray
) -> tuple[float, float, float]:
    """The first AUROC minus the second, on the same images, and its `INTERVAL`."""
    gaps = _placements(first, defective) - _placements(second, defective)
    mean, error = _mean_and_error(gaps, defective)
    return mean, mean - _Z * error, mean + _Z * error


def _placements(scores: ArrayLike, defective: np.ndarray) -> np.ndarray:
    """For each image, the share of the other class against which it is rightly ordered."""
    values = np.atleast_2d(scores)
    result = stats.rankdata(values, axis=1)
    for own in (defective, ~defective):
        result[:, own] = (result[:, own] - stats.rankdata(values[:, own], axis=1)) / (~own).sum()
    return np.where(defective, result, 1 - result)


def _mean_and_error(placements: np.ndarray, defective: np.ndarray) -> tuple[float, float]:
    """DeLong, DeLong and Clarke-Pearson's (1988) variance, plus that between seeds.

    A quarter of an image's worth of each class is added, so that no result looks certain.
    """
    by_seed, by_image = placements[:, defective].mean(axis=1), placements.mean(axis=0)
    variance = by_seed.var(ddof=1) / len(by_seed) if len(by_seed) > 1 else 0.0
    for part in (by_image[defective], by_image[~defective]):
        variance += part.var() / max(len(part) - 1, 1) + (0.25 / len(part)) ** 2
    return float(by_seed.mean()), float(np.sqrt(variance))
