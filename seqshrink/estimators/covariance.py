"""The updater as a scikit-learn covariance estimator."""

from __future__ import annotations

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from seqshrink.checks import unmasked
from seqshrink.estimators.base import StreamingEstimator
from seqshrink.intensity import SMALLEST_VARIANCE, has_spread
from seqshrink.updater import ShrinkageUpdater

NORMS: dict[str, Any] = {"frobenius": "fro", "spectral": 2}


class ShrinkageCovariance(StreamingEstimator):
    """A shrinkage covariance estimator with `partial_fit`.

    Use it where scikit-learn expects a covariance estimator, such as `covariance_estimator=` of
    its discriminant analyses. The parameters are those of `ShrinkageUpdater`.

    Until two rows differ, and without a ridge, the covariance is as near to zero as the rows'
    precision can tell. So a class of one row adds nothing to a pooled covariance, in any units.

    References
    ----------
    Ledoit and Wolf (2004). A well-conditioned estimator for large-dimensional covariance matrices.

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
        """Absorb more rows. X may be a Dask array; y is ignored.

        Returns
        -------
        self
        """
        if self.__sklearn_is_fitted__():
            self._warn_of_changed_settings()
        with self._all_or_nothing():
            self._learn(X, y, sample_weight, afresh=not self.__sklearn_is_fitted__())
        return self

    def mahalanobis(self, X: ArrayLike) -> np.ndarray:
        """Squared distances from the mean.

        Returns
        -------
        ndarray of shape (n,)
        """
        return self._updater().mahalanobis(self._checked(X))

    def score_samples(self, X: ArrayLike) -> np.ndarray:
        """Each row's Gaussian log-density.

        Returns
        -------
        ndarray of shape (n,)
        """
        return self._updater().logpdf(self._checked(X))

    def score(self, X: ArrayLike, y: Any = None) -> float:
        """The mean Gaussian log-density."""
        return float(self.score_samples(X).mean())

    def get_precision(self) -> np.ndarray:
        return self.precision_

    def error_norm(
        self,
        comp_cov: ArrayLike,
        norm: str = "frobenius",
        scaling: bool = True,
        squared: bool = True,
    ) -> float:
        """The "frobenius" or "spectral" norm of comp_cov − covariance_, as in scikit-learn.

        With `scaling`, the squared norm is divided by the number of features.

        Returns
        -------
        float
        """
        if norm not in NORMS:
            raise ValueError(f"norm must be one of {tuple(NORMS)}; got {norm!r}")
        covariance = self.covariance_
        if np.shape(comp_cov) != covariance.shape:
            raise ValueError(
                f"comp_cov has shape {np.shape(comp_cov)}; expected {covariance.shape}"
            )
        error = np.asarray(unmasked(comp_cov), dtype=np.float64) - covariance
        if not np.isfinite(error).all():
            raise ValueError("comp_cov holds NaN, infinity or a masked value")
        size = np.linalg.norm(error, NORMS[norm]) / (np.sqrt(len(error)) if scaling else 1)
        return float(size**2 if squared else size)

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
        return self._fitted().updaters[None].intensity

    @property
    def n_samples_seen_(self) -> float:
        """The total weight of the rows, before any forgetting."""
        return self._fitted().counts[None]

    def _updater(self) -> ShrinkageUpdater:
        updater = self._fitted().updaters[None]
        if updater._options.ridge or has_spread(updater._rule.moments.variances):
            return updater
        rounding = np.mean((np.finfo(np.float64).eps * updater.mean) ** 2)
        point = ShrinkageUpdater(updater.n_features, ridge=max(rounding, SMALLEST_VARIANCE))
        return point.update(updater.mean)
