"""The models that 3a69f21 saved, pickled and dumped, in every kind of state. See `tests.pickled`.

Never run this again: the files stand for those that users hold.
"""

from pathlib import Path

import numpy as np

import seqshrink
from seqshrink import (
    ShrinkageCovariance,
    StreamingDetector,
    StreamingLDA,
    StreamingMixture,
    StreamingQDA,
)
from tests import pickled
from tests.seqshrink.storage.pickles.cases import estimator, rows, updater


def blobs(count, seed):
    """Three clusters, and a constant column."""
    X = rows(count, 4, seed) + 12.0 * (np.arange(count) % 3)[:, None]
    X[:, 3] = 0.5
    return X


def components(kind, count=300, live=None, **settings):
    def make():
        model = kind(**settings)
        if count:
            model.fit(blobs(count, 0))
        if live is not None:
            model.score_and_update(live)
        model.score_samples(blobs(1, 2))
        return model

    return (
        make,
        lambda model: model.score_samples(blobs(6, 3)),
        lambda model: model.partial_fit(blobs(60, 4)),
    )


LIVE = np.vstack([blobs(45, 1), blobs(7, 5) + 60])  # it ends in a run of outliers

CASES = {
    "block": updater(6, 20, 0),
    "row-by-row": updater(6, 20, 5, forgetting=0.99),
    "basis": updater(66, 100, 30),
    "rows-kept": updater(520, 3, 2),
    "diagonal-target": updater(6, 20, 5, target="diagonal"),
    "nonlinear": updater(6, 20, 5, shrinkage="nonlinear"),
    "approx2": updater(6, 20, 5, inverse="approx2"),
    "covariance": estimator(ShrinkageCovariance, "mahalanobis"),
    "qda": estimator(StreamingQDA, "predict_proba", priors=[0.5, 0.3, 0.2]),
    "lda": estimator(StreamingLDA, "transform", n_components=1),
    "predictive-qda": estimator(StreamingQDA, "predict_proba", shrinkage="predictive"),
    "predictive-lda": estimator(StreamingLDA, "predict_proba", shrinkage="predictive"),
    "mixture": components(StreamingMixture),
    "diagonal-mixture": components(StreamingMixture, covariance="diagonal", forgetting=0.99),
    "young-mixture": components(StreamingMixture, 7, n_components=2),
    "detector": components(StreamingDetector, max_components=4),
    "diagonal-detector": components(StreamingDetector, covariance="diagonal", max_components=4),
    "live-detector": components(StreamingDetector, live=LIVE, max_components=4, forgetting=0.99),
    "unfitted-live-detector": components(StreamingDetector, 0, live=LIVE[:20]),
}

if __name__ == "__main__":
    here = Path(__file__).parent
    pickled.write(here, CASES)
    for name, (make, _, _) in CASES.items():
        seqshrink.save(make(), here / f"{name}.seqshrink")
