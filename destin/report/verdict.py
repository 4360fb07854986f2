"""Is one classifier better than another, given the luck of the test images and of the seeds?

Arguments say which images were labelled correctly: booleans of shape (seeds, images), or
(images,) for one seed. Intervals are two-sided, at 95%.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

LEVEL = 0.05


@dataclass(frozen=True)
class Verdict:
    """The first classifier's accuracy minus the second's, as a fraction."""

    difference: float
    interval: tuple[float, float]
    p_value: float
    test: str

    @property
    def significant(self) -> bool:
        return self.p_value < LEVEL


def paired_test(first: ArrayLike, second: ArrayLike) -> Verdict:
    """Compare two classifiers that had the same seeds and the same test images."""
    one, other = _outcomes(first), _outcomes(second)
    if one.shape != other.shape:
        raise ValueError(f"the results are not paired: shapes {one.shape} and {other.shape}")
    gaps = one - other
    if len(gaps) == 1:
        return _mcnemar(int((gaps > 0).sum()), int((gaps < 0).sum()), gaps.size)
    mean, error, freedom = _crossed_mean(gaps)
    p_value = float(2 * stats.t.sf(abs(mean) / error, freedom))
    interval = _t_interval(mean, error, freedom, lowest=-1.0)
    return Verdict(mean, interval, p_value, "paired t-test over images and seeds")


def accuracy_interval(correct: ArrayLike) -> tuple[float, float]:
    """Clopper and Pearson's interval for one seed, and one over images and seeds for more."""
    outcomes = _outcomes(correct)
    if len(outcomes) > 1:
        return _t_interval(*_crossed_mean(outcomes), lowest=0.0)
    low, high = stats.binomtest(int(outcomes.sum()), outcomes.size).proportion_ci(1 - LEVEL)
    return float(low), float(high)


def _outcomes(correct: ArrayLike) -> np.ndarray:
    array = np.atleast_2d(correct)
    if array.ndim != 2 or not array.size or not np.isin(array, (0, 1)).all():
        raise ValueError(f"expected booleans of shape (seeds, images), got shape {array.shape}")
    return array.astype(np.float64)


def _mcnemar(wins: int, losses: int, images: int) -> Verdict:
    """The exact test: is it a fair coin that decides the images that only one gets right?

    The interval is Wald's with half an image added to each of the four outcomes. It is widened to
    the exact interval of that coin, so it holds zero whenever the test finds no difference.
    """
    total = images + 2
    centre = (wins - losses) / total
    error = np.sqrt((wins + losses + 1) / total - centre**2) / np.sqrt(total)
    ends, p_value = list(_t_interval(centre, error, np.inf, lowest=-1.0)), 1.0
    if wins + losses:
        coin = stats.binomtest(wins, wins + losses)
        p_value = float(coin.pvalue)
        ends += [float(2 * end - 1) * coin.n / images for end in coin.proportion_ci(1 - LEVEL)]
    return Verdict((wins - losses) / images, (min(ends), max(ends)), p_value, "exact McNemar test")


def _crossed_mean(values: np.ndarray) -> tuple[float, float, float]:
    """The mean, its standard error and its degrees of freedom, with seeds and images both random.

    In a two-way analysis of variance, Var(mean) = (MS_seeds + MS_images − MS_residual) / size.
    Neither effect may have a negative variance, and one image's worth is added, so that a handful
    of differences, or none, does not look certain. The degrees of freedom are Satterthwaite's.
    """
    seeds, images = values.shape
    mean = float(values.mean())
    by_seed, by_image = values.mean(axis=1) - mean, values.mean(axis=0) - mean
    residuals = values - mean - by_seed[:, None] - by_image
    freedoms = np.maximum([seeds - 1, images - 1, (seeds - 1) * (images - 1)], 1)
    sums = [images * by_seed @ by_seed, seeds * by_image @ by_image, np.square(residuals).sum()]
    squares = np.array(sums) / freedoms / values.size
    squares = np.maximum(squares, squares[2])
    squares[1] += 1 / images**2
    variance = squares[0] + squares[1] - squares[2]
    return mean, float(np.sqrt(variance)), max(variance**2 / (squares**2 / freedoms).sum(), 1.0)


def _t_interval(mean: float, error: float, freedom: float, lowest: float) -> tuple[float, float]:
    half = float(stats.t.isf(LEVEL / 2, freedom) * error)
    return max(mean - half, lowest), min(mean + half, 1.0)


def matches(predicted: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Which predictions are right. The class "7" of a model with names is the 7 of a data set."""
    if "U" in (predicted.dtype.kind, labels.dtype.kind):
        return predicted.astype(str) == labels.astype(str)
    return predicted == labels
