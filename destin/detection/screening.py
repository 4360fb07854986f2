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
from destin.detection.calibration import Calibration, CalibrationSet
from destin.detection.fitted import FittedDetector, FittedState
from destin.detection.grids import pooled
from destin.detection.normaliser import LayerScales, ScoreNormaliser
from seqshrink.toolkit import fence, wrong_samples

# In robust standard deviations of log scores: an image is looked at again, and it is left out.
DOUBTFUL, CUTOFF, LEAST_SPREAD = 2.3, 3.0, 0.22
USUAL = 3.0  # any good image may reach this score
GROSS = 0.15  # the least spread of the logarithms of the distances between thumbnails
PICKED = 1e-3  # so many alarms in a batch that chance gives them less often than this


def ordinary(images: Images) -> Images:
    """The images without any that is unlike the others at a glance, such as a black frame.

    This is for what is fixed before any image can be scored: the template and the features.
    """
    planes = (images.read([index])[0].mean(axis=2) for index in range(len(images)))
    thumbnails = np.array([pooled(plane, 8, 8).ravel() for plane in planes], np.float64)
    distances = np.linalg.norm(thumbnails - np.median(thumbnails, axis=0), axis=1)
    logs = np.log(distances + 0.1 * np.median(distances) + 1e-12)
    return images.take(np.flatnonzero(logs <= fence(logs, least_spread=GROSS)))


def highest_normal(calibration: Calibration) -> float:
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


def wrong_images(
    before: FittedState, earlier: CalibrationSet | None, rows: CalibrationSet, cache: FeatureCache
) -> tuple[np.ndarray, Callable[[], FittedState]]:
    """Which of the cached images are wrong, and a function that gives the state without those.

    `rows` are their held-out distances, and `before` and `earlier` are from before the batch.
    """
    joint, first, layout = rows.after(earlier), len(earlier or ()), before.layout
    groups = np.unique(joint.groups, return_inverse=True)[1]
    # Picked false alarms are all far out, so each is judged with the help of the others.
    settled = (np.arange(len(joint)) < first) | ~joint.fair
    state, learned = before, np.zeros(len(rows), bool)

    def learn(wanted: np.ndarray) -> FittedState:
        nonlocal state, learned
        if (learned & ~wanted).any():
            state, learned = before, np.zeros(len(rows), bool)
        state, learned = cache.update(state, np.flatnonzero(wanted & ~learned)), wanted
        return state

    def by_group(scores: np.ndarray) -> np.ndarray:
        return np.bincount(groups, scores) / np.bincount(groups)

    def rescore(trusted_groups: np.ndarray) -> np.ndarray:
        trusted, distances = trusted_groups[groups] | settled, joint.distances.copy()
        if len(doubtful := np.flatnonzero(~trusted[first:])):
            distances[first + doubtful] = cache.distances(learn(trusted[first:]), doubtful)
        found = Calibration.of(layout, replace(joint, distances=distances), trusted)
        return by_group(_logs(found.scores))

    maps = ScoreNormaliser.robust(layout, joint.distances).layer_maps(
        joint.distances, joint.weights
    )
    peaks = maps.max(axis=(2, 3))
    ranks = by_group(LayerScales.of(layout, peaks).scores(peaks).max(axis=1))
    wrong = wrong_samples(ranks, rescore, DOUBTFUL, LEAST_SPREAD)
    if wrong[groups[first:]].any():  # those taken back may vouch for a rare kind of good image
        again = rescore(~wrong)
        wrong &= again > fence(again[~wrong], CUTOFF, LEAST_SPREAD)
    return wrong[groups[first:]], lambda: learn(~wrong[groups[first:]])


def _logs(scores: np.ndarray) -> np.ndarray:
    return np.log(np.maximum(scores, USUAL))
