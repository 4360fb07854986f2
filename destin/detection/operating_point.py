"""A threshold from labelled parts, and the recall and false alarms to expect from it."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

from destin.data.text import counted
from destin.detection.metrics import share_interval

DRIFT = 0.05  # the level of the test that good parts score higher than the training images did
_DRIFTED = (
    " These good parts score higher than the training images did, so train on more like them."
)


@dataclass(frozen=True)
class OperatingPoint:
    """A threshold, and what to expect of new parts like those that set it. `str` says it in words.

    Attributes
    ----------
    recall, false_alarm_rate : The shares of defective and of good parts that will be flagged.
    recall_interval, false_alarm_interval : Their 95% intervals.
    defective, good : The numbers of labelled parts behind them.
    held_out : The number of held-out scores of training images that counted as good parts too.
    """

    threshold: float
    recall: float
    recall_interval: tuple[float, float]
    false_alarm_rate: float
    false_alarm_interval: tuple[float, float]
    defective: int
    good: int
    held_out: int

    def __str__(self) -> str:
        recall = "{:.0%} (95% interval {:.0%} to {:.0%})".format(self.recall, *self.recall_interval)
        alarms = "{:.1%} to {:.1%}".format(*self.false_alarm_interval)
        held_out = f" and {counted(self.held_out, 'held-out score')}" if self.held_out else ""
        return (
            f"Threshold {self.threshold:.2f}: expect a recall of {recall} and "
            f"{self.false_alarm_rate:.1%} false alarms ({alarms}), from {self.defective:,} "
            f"defective and {counted(self.good, 'good part')}{held_out}."
        ) + ("" if self.held_out else _DRIFTED)


def defect_flags(defective: Any, count: int) -> np.ndarray:
    """The user's labels as booleans. Others are refused: +1 means normal to `predict`."""
    labels = np.asarray(defective)
    if labels.shape != (count,):
        raise ValueError(
            f"defective must hold one label for each of {counted(count, 'image')}, "
            f"got shape {labels.shape}"
        )
    if not set(labels.tolist()) <= {0, 1}:
        raise ValueError(
            "defective must be True or 1 for a defective part, and False or 0 for a good one; "
            "for labels as predict gives them, pass labels == -1"
        )
    if not labels.any():
        raise ValueError(
            "calibrating needs a defective part; with good ones alone, set false_alarm_rate"
        )
    return labels.astype(bool)


def of_parts(
    scores: np.ndarray, defective: np.ndarray, seen: np.ndarray, held_out: np.ndarray
) -> OperatingPoint:
    """As `choose`, with each part once, and without good ones that were `seen` in training."""
    is_first = np.zeros(len(scores), bool)
    is_first[np.unique(np.c_[scores, defective], axis=0, return_index=True)[1]] = True
    if count := int((~is_first).sum()):
        warnings.warn(f"Left out {counted(count, 'image')} that only repeat others.", stacklevel=3)
    if count := int((is_first & seen & ~defective).sum()):  # these score too low
        warnings.warn(
            f"Left out {counted(count, 'good part')} that the detector was trained on; "
            "their held-out scores stand in for them.",
            stacklevel=3,
        )
    return choose(scores[is_first & ~defective & ~seen], scores[is_first & defective], held_out)


def choose(good: np.ndarray, defective: np.ndarray, held_out: np.ndarray) -> OperatingPoint:
    """The threshold with the highest recall minus false alarm rate, from anomaly scores.

    A few good parts say little about false alarms, so the held-out scores of the training images
    count too, unless the good parts score clearly higher, as they do after a change of lighting.

    References
    ----------
    Youden (1950), "Index for rating diagnostic tests", Cancer 3(1).
    """
    if len(good) and stats.mannwhitneyu(good, held_out, alternative="greater").pvalue < DRIFT:
        held_out = held_out[:0]
    normal = np.concatenate([good, held_out])
    threshold = _youden(normal, defective)
    if threshold is None:
        raise ValueError(
            "the defective parts score no higher than good ones, so no threshold tells them "
            "apart; check the labels, or try a larger size or a backbone"
        )
    missed, (low, high) = _error_rate(defective <= threshold)
    return OperatingPoint(
        threshold,
        1 - missed,
        (1 - high, 1 - low),
        *_error_rate(normal > threshold),
        len(defective),
        len(good),
        len(held_out),
    )


def _youden(good: np.ndarray, defective: np.ndarray) -> float | None:
    """The middle of the best gap between scores; of equally good gaps, the lowest."""
    scores = np.unique(np.concatenate([good, defective]))
    passed = [np.searchsorted(np.sort(part), scores, "right") for part in (good, defective)]
    gains = passed[0] * len(defective) - passed[1] * len(good)
    if gains[best := int(gains.argmax())] <= 0:
        return None
    low, high = scores[best : best + 2]
    # Defects score up to a hundred times as high as good parts, so the middle is a geometric one.
    middle = np.sinh((np.arcsinh(low) + np.arcsinh(high)) / 2)
    return float(middle if low < middle < high else low)


def _error_rate(wrong: np.ndarray) -> tuple[float, tuple[float, float]]:
    """Laplace's estimate, and Clopper and Pearson's interval.

    The threshold was fitted to these very parts, so the upper end allows for one more error.
    """
    errors, count = int(wrong.sum()), len(wrong)
    low, high = share_interval(errors, count)[0], share_interval(min(errors + 1, count), count)[1]
    return (errors + 1) / (count + 2), (low, high)
