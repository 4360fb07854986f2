"""Find the wrong images among those that were given as good.

They must neither shape the nodes nor set the threshold. `seqshrink.screening` has the rule; here
it is applied to held-out anomaly scores.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.special import bdtrc

from destin.data import Images
from destin.detection.cache import FeatureCache
from destin.detection.calibration import CalibrationSet, HeldOutScores
from destin.detection.fitted import FittedDetector, FittedState
from destin.detection.grids import pooled
from destin.detection.normaliser import LayerScales, ScoreNormaliser
from seqshrink.toolkit import fence, wrong_samples

# In robust standard deviations of log scores: an image is looked at again, and it is left out.
DOUBTFUL, CUTOFF, LEAST_SPREAD = 2.3, 3.0, 0.22
USUAL = 3.0  # any good image may reach this score
BLANK = 0.05  # of the usual contrast
GROSS = 0.15  # the least spread of the logarithms of the distances between thumbnails
PICKED = 1e-3  # so many alarms in a batch that chance gives them less often than this
NOTICEABLE = 0.015  # so many wrong images have changed the others' held-out distances

Refold = Callable[[np.ndarray], tuple[FittedState, np.ndarray]]


def blank(images: Images) -> np.ndarray:
    """Which images show next to nothing. That can be told of too few images to hold any out."""
    contrasts = np.array([images.read([index])[0].std() for index in range(len(images))])
    return contrasts < BLANK * np.median(contrasts)


def ordinary(images: Images) -> Images:
    """The images without any that is unlike the others at a glance, such as a black frame.

    This is for what is fixed before any image can be scored: the template and the features.
    """
    planes = (images.read([index])[0].mean(axis=2) for index in range(len(images)))
    thumbnails = np.array([pooled(plane, 8, 8).ravel() for plane in planes], np.float64)
    distances = np.linalg.norm(thumbnails - np.median(thumbnails, axis=0), axis=1)
    logs = np.log(distances + 0.1 * np.median(distances) + 1e-12)
    return images.take(np.flatnonzero(logs <= fence(logs, least_spread=GROSS)))


def highest_normal(calibration: HeldOutScores) -> float:
    """The anomaly score above which a further image is wrong."""
    return float(np.exp(fence(_logs(calibration.fair_scores), CUTOFF, LEAST_SPREAD)))


def picked(detector: FittedDetector, cache: FeatureCache, rate: float) -> np.ndarray:
    """The alarms among a few new images, if they were evidently chosen for being alarms.

    They teach the nodes and the normaliser. Counted as a sample of good images, they would push the
    threshold up to their own scores, day after day.
    """
    count = len(cache.sketches)
    if 2 * count > detector.state.seen:
        return np.zeros(count, bool)
    images = (image for part in cache.rounds(np.arange(count)) for image in part)
    scores = np.array([detector.score(image).score for image in images])
    alarms = scores > detector.calibration.threshold(rate)
    chance = bdtrc(alarms.sum() - 1, count, max(rate, 1 / (detector.calibration.distinct + 1)))
    return alarms & (2 * alarms.sum() > count) & (chance < PICKED)


class Screen:
    """Judges a batch of cached images, given their held-out `rows`.

    `before` and `earlier` are the state and the rows from before the batch.
    """

    def __init__(
        self,
        before: FittedState,
        earlier: CalibrationSet | None,
        rows: CalibrationSet,
        cache: FeatureCache,
    ) -> None:
        self._before, self._cache, self._first = before, cache, len(earlier or ())
        self._rows = rows.after(earlier).take(np.arange(self._first + len(rows)))  # its own copy
        self._groups = np.unique(self._rows.groups, return_inverse=True)[1]
        # Picked false alarms are all far out, so each is judged with the help of the others.
        self._settled = (np.arange(len(self._rows)) < self._first) | ~self._rows.fair
        self._state, self._learned = before, np.zeros(len(rows), bool)

    def wrong(self, held_out: Refold) -> np.ndarray:
        """Which images are wrong. `held_out(kept)` repeats the folds on some of them."""
        wrong = wrong_samples(self._robust_scores(), self._rescored, DOUBTFUL, LEAST_SPREAD)
        wrong = self._confirmed(wrong)
        if NOTICEABLE <= (new := self._new(wrong)).mean() < 1:
            self._state, self._rows.distances[self._first :][~new] = held_out(~new)
            self._learned = ~new
            wrong = self._confirmed(wrong, keep=True)
        return self._new(wrong)

    def distances(self) -> np.ndarray:
        return self._rows.distances[self._first :]

    def state_with(self, wanted: np.ndarray) -> FittedState:
        """The nodes that have learned these images of the batch, and no others."""
        if (self._learned & ~wanted).any():
            self._state, self._learned = self._before, np.zeros_like(wanted)
        self._state = self._cache.update(self._state, np.flatnonzero(wanted & ~self._learned))
        self._learned = wanted
        return self._state

    def _confirmed(self, wrong: np.ndarray, keep: bool = False) -> np.ndarray:
        """The groups that stay far out, now that all the others vouch for rare kinds of image."""
        if not self._new(wrong).any():
            return wrong
        scores = self._rescored(~wrong, keep)
        return wrong & (scores > fence(scores[~wrong], CUTOFF, LEAST_SPREAD))

    def _robust_scores(self) -> np.ndarray:
        layout, rows = self._before.layout, self._rows
        normaliser = ScoreNormaliser.robust(layout, rows.distances)
        peaks = normaliser.layer_maps(rows.distances, rows.weights).max(axis=(2, 3))
        return self._by_group(LayerScales.of(layout, peaks).scores(peaks).max(axis=1))

    def _rescored(self, trusted_groups: np.ndarray, keep: bool = False) -> np.ndarray:
        """Each group's log score, by nodes and a normaliser that know the trusted ones alone."""
        trusted, first = trusted_groups[self._groups] | self._settled, self._first
        distances = self._rows.distances if keep else self._rows.distances.copy()
        if len(doubtful := np.flatnonzero(~trusted[first:])):
            state = self.state_with(trusted[first:])
            distances[first + doubtful] = self._cache.distances(state, doubtful)
        rows = replace(self._rows, distances=distances)
        return self._by_group(_logs(HeldOutScores.of(self._before.layout, rows, trusted).scores))

    def _by_group(self, scores: np.ndarray) -> np.ndarray:
        """Near copies are judged as one."""
        return np.bincount(self._groups, scores) / np.bincount(self._groups)

    def _new(self, of_groups: np.ndarray) -> np.ndarray:
        return of_groups[self._groups[self._first :]]


def _logs(scores: np.ndarray) -> np.ndarray:
    return np.log(np.maximum(scores, USUAL))
