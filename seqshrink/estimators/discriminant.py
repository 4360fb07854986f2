"""Gaussian classifiers that learn in one pass."""

from __future__ import annotations

from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from seqshrink.estimators.bayes import StreamingDiscriminant
from seqshrink.estimators.groups import Groups
from seqshrink.estimators.tuning import LINEAR, QUADRATIC
from seqshrink.inverse.factors import covariance, eigenpairs, intensity, log_density
from seqshrink.moments import Moments
from seqshrink.scatter import inner_products

SMALLEST_SEPARATION = 1e-12  # of the largest; below it, an axis of the means is rounding error


class StreamingQDA(StreamingDiscriminant):
    """Quadratic discriminant analysis with a shrinkage covariance for each class.

    Use it when classes differ in shape as well as position. A class with too few rows for a
    covariance of its own borrows the pooled one.

    Parameters
    ----------
    shrinkage : "predictive", or as for `ShrinkageUpdater`
        "predictive" chooses the intensity and a share of the pooled covariance for accuracy, by
        leave-one-out on 1,000 rows that it keeps. The others aim at the covariance.
    priors : array of shape (n_classes,), optional
        In the order of `classes_`. The default is each class's share of the rows.
    screen : bool
        Leave out rows that lie wildly far from their class, such as a sentinel's. A warning names
        them, and `suspects_` holds their places. A Dask array is not screened.

    The others are those of `ShrinkageUpdater`. Forgetting counts each class's own rows.

    References
    ----------
    Friedman (1989). Regularized discriminant analysis.

    Examples
    --------
    >>> from sklearn.datasets import load_digits
    >>> X, y = load_digits(return_X_y=True)
    >>> round(StreamingQDA().fit(X[:1000], y[:1000]).score(X[1000:], y[1000:]), 2)
    0.97
    >>> round(StreamingQDA("predictive").fit(X[:1000], y[:1000]).score(X[1000:], y[1000:]), 2)
    0.98
    """

    _ladders = QUADRATIC

    def _log_likelihoods(self, rows: np.ndarray) -> np.ndarray:
        groups, scores = self._groups, np.zeros((len(rows), len(self.classes_)))
        for column, label in enumerate(self.classes_.tolist()):
            if label in groups.started:
                factor = self._estimates().estimate_for(label).factor()
                distances = factor.distances(groups.started[label]._rule.moments.centre(rows))
                scores[:, column] = log_density(distances, factor.logdet, rows.shape[1])
        return scores

    @property
    def covariance_(self) -> list[np.ndarray]:
        return [covariance(moments) for moments in self._moments()]

    @property
    def shrinkage_(self) -> np.ndarray:
        return np.array([intensity(moments) for moments in self._moments()])

    @property
    def pooling_(self) -> float:
        """The share of the pooled covariance in that of a class of average size."""
        check_is_fitted(self)
        return self._tuned.setting.pooling if self._tuned else 0.0

    def _moments(self) -> list[Moments]:
        estimates = self._estimates()
        return [estimates.estimate_for(label).moments for label in self.classes_.tolist()]


class StreamingLDA(ClassNamePrefixFeaturesOutMixin, TransformerMixin, StreamingDiscriminant):
    """Linear discriminant analysis with one shrinkage covariance, pooled over the classes.

    Use it when there are few rows for each class. `inverse` must be "exact", since pooling is a
    merge.

    Parameters
    ----------
    n_components : int, optional
        The most columns that `transform` gives. There are at most one fewer than the classes.

    The others are those of `StreamingQDA`.

    References
    ----------
    Hayes and Kanan (2020). Lifelong machine learning with deep streaming linear discriminant
    analysis.

    Examples
    --------
    >>> from sklearn.datasets import load_digits
    >>> X, y = load_digits(return_X_y=True)
    >>> round(StreamingLDA().fit(X[:1000], y[:1000]).score(X[1000:], y[1000:]), 2)
    0.93
    """

    _ladders = LINEAR
    n_components: int | None = None  # in pickles of earlier releases

    def __init__(
        self,
        shrinkage: str | float = "unbiased",
        *,
        priors: ArrayLike | None = None,
        target: str = "identity",
        inverse: str = "exact",
        guard: bool = True,
        forgetting: float = 1.0,
        ridge: float = 0.0,
        ddof: int = 1,
        n_components: int | None = None,
        screen: bool = True,
    ) -> None:
        super().__init__(
            shrinkage,
            priors=priors,
            target=target,
            inverse=inverse,
            guard=guard,
            forgetting=forgetting,
            ridge=ridge,
            ddof=ddof,
            screen=screen,
        )
        self.n_components = n_components

    def transform(self, X: ArrayLike) -> np.ndarray:
        """Fisher's coordinates: the best-separating first, each of unit variance in a class.

        Returns
        -------
        ndarray of shape (n, n_components)
        """
        return inner_products(self._checked(X) - self.priors_ @ self.means_, self.scalings_.T)

    @property
    def scalings_(self) -> np.ndarray:
        """The axes of `transform`, in columns. One in which the means do not differ is zero."""
        means = self.means_
        departures = np.sqrt(self.priors_)[:, None] * (means - self.priors_ @ means)
        solved = self._estimates().pooled.factor().solve(departures)
        values, vectors = eigenpairs(inner_products(departures, solved))
        values, vectors = values[::-1], vectors[:, ::-1]
        roots = np.sqrt(np.where(values > SMALLEST_SEPARATION * values[0], values, np.inf))
        axes = (solved.T @ vectors / roots)[:, : self._n_features_out]
        return axes * np.sign(axes[np.abs(axes).argmax(axis=0), np.arange(axes.shape[1])])

    @property
    def _n_features_out(self) -> int:
        most = min(max(len(self._fitted().started) - 1, 1), self.n_features_in_)
        return min(most, self._most_components() or most)

    def _most_components(self) -> int | None:
        asked = self.n_components
        if asked is not None and not (isinstance(asked, Integral) and asked >= 1):
            raise ValueError(f"n_components must be None or a positive integer; got {asked!r:.60}")
        return asked

    def _base(self, afresh: bool) -> Groups:
        self._most_components()
        groups = super()._base(afresh)
        groups.blank._options.require_merging("StreamingLDA, which pools its classes")
        return groups

    def _planes(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The grand mean, and slopes and offsets about it, which a large mean cannot swamp."""
        means, counts = self.means_, self.class_count_
        centre = np.average(means, axis=0, weights=counts)
        departures = (means - centre) * (counts > 0)[:, None]
        slopes = self._estimates().pooled.factor().solve(departures)
        return centre, slopes, -0.5 * (slopes * departures).sum(axis=1)

    def _log_likelihoods(self, rows: np.ndarray) -> np.ndarray:
        centre, slopes, offsets = self._planes()
        return inner_products(rows - centre, slopes) + offsets

    @property
    def coef_(self) -> np.ndarray:
        return _contrast(self._planes()[1])

    @property
    def intercept_(self) -> np.ndarray:
        centre, slopes, offsets = self._planes()
        return _contrast(offsets - slopes @ centre + self._offsets())

    @property
    def covariance_(self) -> np.ndarray:
        return covariance(self._estimates().pooled.moments)

    @property
    def shrinkage_(self) -> float:
        return intensity(self._estimates().pooled.moments)


def _contrast(by_class: np.ndarray) -> np.ndarray:
    """As in scikit-learn, two classes share one plane."""
    return by_class[1:] - by_class[:1] if len(by_class) == 2 else by_class
