"""Generated rows for the tests of the mixture and the detector."""

import numpy as np
import pytest

from seqshrink import StreamingDetector, StreamingMixture

both = pytest.mark.parametrize("kind", [StreamingMixture, StreamingDetector])
shapes = pytest.mark.parametrize("covariance", ["shrinkage", "diagonal"])


def blobs(n, count=3, width=4, seed=0):
    """Rows of well-separated, correlated Gaussians, and their labels. The seed picks only rows."""
    design, rng = np.random.default_rng(0), np.random.default_rng(seed + 1)
    mixing = np.eye(width) + design.normal(size=(count, width, width)) / (2 * width**0.5)
    centres = 14 * np.arange(count)[:, None] * np.eye(width)[np.arange(count) % width]
    labels = rng.integers(count, size=n)
    noise = np.einsum("ij,ijk->ik", rng.normal(size=(n, width)), mixing[labels])
    return centres[labels] + noise, labels


def normal(n, width=3, seed=0):
    return np.random.default_rng(seed).normal(size=(n, width))


def fed(model, X, batch):
    for start in range(0, len(X), batch):
        model.partial_fit(X[start : start + batch])
    return model


def alarms(detector, X):
    return detector.score_and_update(X) < detector.offset_
