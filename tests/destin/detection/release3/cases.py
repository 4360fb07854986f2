"""Tiny detectors of release 3a69f21, and how each is used and updated."""

import numpy as np

from destin import DestinDetector

COVARIANCES = ("shrinkage", "diagonal", "sample", "kmeans")


def rings(count, seed):
    rows, columns = np.indices((32, 32)) / 32 - 0.5
    ring = 130 + 60 * (abs(np.hypot(rows, columns) - 0.3) < 0.1)
    return (ring + np.random.RandomState(seed).normal(0, 6, (count, 32, 32))).astype(np.uint8)


def probes():
    images = rings(4, 1)
    images[2:, 8:14, 10:16] //= 3
    return images


def make(covariance):
    """One training image has a mark, which that release learned but kept from the threshold."""
    images = rings(27, 0)
    images[5, 2:9, 2:9] = 255
    return DestinDetector(covariance, size=32, false_alarm_rate=0.1).fit(images)


def use(model):
    offsets = [model.set_params(false_alarm_rate=rate).offset_ for rate in (0.04, 0.3, 0.1)]
    maps = model.anomaly_map(probes())[:, ::4, ::4].ravel()
    return np.concatenate([offsets, model.score_samples(probes()), maps])
