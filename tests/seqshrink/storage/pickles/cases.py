"""The models that c9e7fed pickled, in every kind of state. See `tests.pickled`."""

import numpy as np

from seqshrink import ShrinkageCovariance, ShrinkageUpdater, StreamingLDA, StreamingQDA


def rows(count, width, seed):
    rng = np.random.RandomState(seed)  # its streams never change
    return rng.standard_normal((count, width)) * np.linspace(1, 3, width) + rng.rand(count, 1)


def updater(width, block, singly, **settings):
    def make():
        model = ShrinkageUpdater(width, **settings).update(rows(block, width, 0))
        for row in rows(singly, width, 1):
            model.score_and_update(row)
        model.logpdf(rows(1, width, 2))
        return model

    return (
        make,
        lambda model: model.logpdf(rows(4, width, 3)),
        lambda model: model.score_and_update(rows(9, width, 4)),
    )


def estimator(kind, method, **settings):
    labels = np.array(list("abc"))[np.arange(30) % 3]

    def make():
        model = kind(**settings).fit(rows(30, 5, 0), labels)
        getattr(model, method)(rows(1, 5, 2))
        return model

    return (
        make,
        lambda model: getattr(model, method)(rows(4, 5, 3)),
        lambda model: model.partial_fit(rows(30, 5, 4), labels),
    )


CASES = {
    "block": updater(6, 20, 0),
    "row by row": updater(6, 20, 5, forgetting=0.99),
    "wide, row by row": updater(100, 150, 30),
    "rows kept": updater(520, 5, 2),
    "diagonal target": updater(6, 20, 5, target="diagonal"),
    "approx1": updater(6, 20, 5, inverse="approx1"),
    "approx2": updater(6, 20, 5, inverse="approx2"),
    "covariance": estimator(ShrinkageCovariance, "mahalanobis"),
    "qda": estimator(StreamingQDA, "predict_proba"),
    "lda": estimator(StreamingLDA, "predict_proba"),
}
