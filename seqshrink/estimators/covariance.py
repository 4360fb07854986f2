"""The updater as a scikit-learn covariance estimator."""

from __future__ import annotations

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from seqshrink.estimators.base import StreamingEstimator
from seqshrink.updater import ShrinkageUpdater


class ShrinkageCovariance(StreamingEstimator):
    """A shrinkage covariance estimator with `partial_fit`.

    Use it where scikit-learn expects a covariance estimator, such as `covariance_estimator=` of
    its discriminant analyses. The parameters are those of `ShrinkageUpdater`.

    Examples
    --------
    >>> from sklearn.datasets import load_digits
    >>> X = load_digits().data
    >>> model = ShrinkageCovariance().partial_fit(X[:20]).partial_fit(X[20:30])
    >>> round(model.shrinkage_, 2)
    0.37
    """

    def partial_fit(
        self, X: ArrayLike, y: Any = None, sample_weight: ArrayLike | None = None
    ) -> Self:
        """Absorb more rows. X may be a Dask array; y is ignored."""
        with self._all_or_nothing():
            self._learn(X, y, sample_weight, afresh=not self.__sklearn_is_fitted__())
        return self

    def mahalanobis(self, X: ArrayLike) -> np.ndarray:
        """Squared distances from the mean."""
        return self._updater().mahalanobis(self._checked(X))

    def score_samples(self, X: ArrayLike) -> np.ndarray:
        """Each row's Gaussian log-density."""
        return self._updater().logpdf(self._checked(X))

    def score(self, X: ArrayLike, y: Any = None) -> float:
        """The mean Gaussian log-density."""
        return float(self.score_samples(X).mean())

    def get_precision(self) -> np.ndarray:
        return self.precision_

    @property
    def location_(self) -> np.ndarray:
        return self._updater().mean

    @property
    def covariance_(self) -> np.ndarray:
        return self._updater().covariance

    @property
    def precision_(self) -> np.ndarray:
        return self._updater().precision

    @property
    def shrinkage_(self) -> float:
        return self._updater().intensity

    @property
    def n_samples_seen_(self) -> float:
        """The total weight of the rows, before any forgetting."""
        return self._fitted().counts[None]

    def _updater(self) -> ShrinkageUpdater:
        return self._fitted().updaters[None]
