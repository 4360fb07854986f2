"""A Gaussian mixture that learns in one pass."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import softmax
from sklearn.base import DensityMixin

from seqshrink.estimators.components import ComponentEstimator
from seqshrink.mixture.model import Mixture
from seqshrink.mixture.saving import mixture_state, saved_mixture


class StreamingMixture(DensityMixin, ComponentEstimator):
    """Online clustering, with a shrinkage covariance for each component.

    Use it where you would use `GaussianMixture`, when rows arrive over time or outnumber memory,
    or the number of components is unknown. It learns in one pass and bounded memory, from rows in
    any order and batches of any size. Columns need no scaling. To find outliers, use
    `StreamingDetector`.

    Parameters
    ----------
    n_components : "auto" or int
        With "auto", components are grown, merged and pruned as the rows ask. A fixed number is
        reached once there are as many distinct rows.
    covariance : "shrinkage" or "diagonal"
        A full covariance, shrunk as far as each component's rows require, or variances alone.
    random_state : int, RandomState or None
        Seeds k-means++ and the sample of rows that the model keeps.
    max_components : int
        The most that "auto" may use.
    forgetting : float in (0, 1]
        Each new row multiplies the weight of all earlier rows by this.
    screen : bool
        Leave out a few training rows that lie wildly far from all others, and name them.

    Attributes
    ----------
    suspects_ : The places of the rows that the last `fit` or `partial_fit` left out.
    n_distinct_ : How many rows were learned, with copies and near copies counted once.

    References
    ----------
    Celeux and Govaert (1992). A classification EM algorithm for clustering and two stochastic
    versions.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn.datasets import make_blobs
    >>> X, y = make_blobs(3000, centers=[[0, 0], [8, 0], [0, 8]], shuffle=False, random_state=0)
    >>> mixture = StreamingMixture()
    >>> [mixture.partial_fit(rows).n_components_ for rows in np.split(X, 6)]
    [1, 1, 2, 2, 3, 3]
    >>> mixture.predict([[0, 0], [8, 0], [0, 8]])
    array([0, 1, 2])
    """

    _model: Mixture
    _purpose, _model_type = "clusters", Mixture
    _write, _read = staticmethod(mixture_state), staticmethod(saved_mixture)

    def __init__(
        self,
        n_components: int | str = "auto",
        covariance: str = "shrinkage",
        random_state: Any = 0,
        *,
        max_components: int = 64,
        forgetting: float = 1.0,
        screen: bool = True,
    ) -> None:
        self.n_components = n_components
        self.covariance = covariance
        self.random_state = random_state
        self.max_components = max_components
        self.forgetting = forgetting
        self.screen = screen

    def predict(self, X: ArrayLike) -> np.ndarray:
        """Each row's likeliest component. Learning may number the components anew.

        Returns
        -------
        ndarray of shape (n,), from 0 to n_components_ − 1
        """
        return self._in_blocks(
            lambda rows: self._fit().joint(rows).argmax(axis=0), self._checked(X)
        )

    def fit_predict(
        self, X: ArrayLike, y: Any = None, sample_weight: ArrayLike | None = None
    ) -> np.ndarray:
        """`fit`, then `predict` on the same rows."""
        return self.fit(X, y, sample_weight).predict(X)

    def predict_proba(self, X: ArrayLike) -> np.ndarray:
        """The probability of each component, given the row.

        Returns
        -------
        ndarray of shape (n, n_components_)
        """
        return self._in_blocks(
            lambda rows: softmax(self._fit().joint(rows), axis=0).T, self._checked(X)
        )

    def score_samples(self, X: ArrayLike) -> np.ndarray:
        """Each row's log-density, in the columns' own units.

        Returns
        -------
        ndarray of shape (n,)
        """
        return self._in_blocks(lambda rows: self._fit().log_density(rows), self._checked(X))

    def score(self, X: ArrayLike, y: Any = None) -> float:
        """The mean log-density."""
        return float(self.score_samples(X).mean())
