"""Gaussian classifiers that learn in one pass."""

from __future__ import annotations

from abc import ABCMeta, abstractmethod
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import log_softmax, softmax
from sklearn.base import ClassifierMixin
from sklearn.utils.multiclass import unique_labels

from seqshrink.checks import saved_array
from seqshrink.estimators.base import StreamingEstimator
from seqshrink.estimators.groups import Groups
from seqshrink.inverse.factors import covariance, log_density
from seqshrink.scatter import inner_products

# Stands for log 0, so that a class with no rows has probability 0 and yet finite scores.
IMPOSSIBLE = -1e300


class StreamingDiscriminant(ClassifierMixin, StreamingEstimator, metaclass=ABCMeta):
    classes_: np.ndarray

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
    ) -> None:
        super().__init__(
            shrinkage,
            target=target,
            inverse=inverse,
            guard=guard,
            forgetting=forgetting,
            ridge=ridge,
            ddof=ddof,
        )
        self.priors = priors

    def partial_fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        classes: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
    ) -> Self:
        """Absorb more rows. X may be a Dask array.

        A class may first appear at any time. Naming it in `classes` gives it a column in the
        outputs before then, with probability 0.
        """
        with self._all_or_nothing():
            self._learn(X, y, sample_weight, not self.__sklearn_is_fitted__(), classes)
        return self

    def _learn(
        self, X: Any, y: Any, sample_weight: ArrayLike | None, afresh: bool, classes: Any = None
    ) -> None:
        super()._learn(X, y, sample_weight, afresh)
        known = [np.array(list(self._groups.updaters))]
        known += [] if afresh else [self.classes_]
        known += [] if classes is None else [np.asarray(classes)]
        self.classes_ = unique_labels(*known)
        self.priors_ = self._find_priors()

    def _find_priors(self) -> np.ndarray:
        """A class with no rows gets 0, whatever was asked."""
        counts = self.class_count_
        if self.priors is None:
            return counts / counts.sum()
        priors = np.asarray(self.priors, dtype=np.float64)
        if priors.shape != counts.shape or not ((priors >= 0) & (priors < np.inf)).all():
            raise ValueError(
                f"priors must hold a number, 0 or more, for each of the {len(counts)} classes "
                f"known so far (name later ones in partial_fit's classes); got {self.priors!r}"
            )
        priors = priors * (counts > 0)
        if not priors.any():
            raise ValueError("priors gives 0 to every class that has rows")
        return priors / priors.sum()

    @abstractmethod
    def _log_likelihoods(self, rows: np.ndarray) -> np.ndarray:
        """One column for each class, up to a term that all classes share."""

    def _log_priors(self) -> np.ndarray:
        return np.log(
            self.priors_, out=np.full_like(self.priors_, IMPOSSIBLE), where=self.priors_ > 0
        )

    def _scores(self, X: ArrayLike) -> np.ndarray:
        return self._log_likelihoods(self._checked(X)) + self._log_priors()

    def decision_function(self, X: ArrayLike) -> np.ndarray:
        """Each class's log-posterior up to a shared term; for two classes, the log-odds."""
        scores = self._scores(X)
        return scores[:, 1] - scores[:, 0] if len(self.classes_) == 2 else scores

    def predict(self, X: ArrayLike) -> np.ndarray:
        best = self._scores(X).argmax(axis=1)
        return self.classes_[best]

    def predict_proba(self, X: ArrayLike) -> np.ndarray:
        return softmax(self._scores(X), axis=1)

    def predict_log_proba(self, X: ArrayLike) -> np.ndarray:
        return log_softmax(self._scores(X), axis=1)

    @property
    def class_count_(self) -> np.ndarray:
        """The total weight of each class's rows, before any forgetting."""
        counts = self._fitted().counts
        return np.array([counts.get(label, 0.0) for label in self.classes_.tolist()])

    @property
    def means_(self) -> np.ndarray:
        """One row for each class; zeros for a class with no rows."""
        started, zeros = self._fitted().started, np.zeros(self.n_features_in_)
        labels = self.classes_.tolist()
        return np.array([started[label].mean if label in started else zeros for label in labels])

    def _state(self) -> dict[str, Any]:
        return super()._state() | {"classes": self.classes_.tolist(), "priors": self.priors_}

    @classmethod
    def _from_state(cls, state: Mapping[str, Any]) -> Self:
        estimator = super()._from_state(state)
        estimator.classes_ = unique_labels(state["classes"], list(estimator._groups.updaters))
        estimator.priors_ = saved_array(state, "priors", len(estimator.classes_))
        return estimator


class StreamingQDA(StreamingDiscriminant):
    """Quadratic discriminant analysis with a shrinkage covariance for each class.

    Use it when classes differ in shape as well as position. A class borrows the pooled covariance
    until it has two different rows.

    Parameters
    ----------
    priors : array of shape (n_classes,), optional
        In the order of `classes_`. The default is each class's share of the rows.

    The others are those of `ShrinkageUpdater`. Forgetting counts each class's own rows.

    Examples
    --------
    >>> from sklearn.datasets import load_digits
    >>> X, y = load_digits(return_X_y=True)
    >>> round(StreamingQDA().fit(X[:1000], y[:1000]).score(X[1000:], y[1000:]), 2)
    0.97
    """

    def _log_likelihoods(self, rows: np.ndarray) -> np.ndarray:
        groups, scores = self._groups, np.zeros((len(rows), len(self.classes_)))
        for column, label in enumerate(self.classes_.tolist()):
            if label in groups.started:
                factor = groups.estimate_for(label).factor()
                distances = factor.distances(groups.started[label]._rule.moments.centre(rows))
                scores[:, column] = log_density(distances, factor.logdet, rows.shape[1])
        return scores

    @property
    def covariance_(self) -> list[np.ndarray]:
        groups = self._fitted()
        return [covariance(groups.estimate_for(label).moments) for label in self.classes_.tolist()]

    @property
    def shrinkage_(self) -> np.ndarray:
        groups = self._fitted()
        labels = self.classes_.tolist()
        return np.array([groups.estimate_for(label).moments.shrink()[0] for label in labels])


class StreamingLDA(StreamingDiscriminant):
    """Linear discriminant analysis with one shrinkage covariance, pooled over the classes.

    Use it when there are few rows for each class. The parameters are those of `StreamingQDA`;
    `inverse` must be "exact", since pooling is a merge.

    Examples
    --------
    >>> from sklearn.datasets import load_digits
    >>> X, y = load_digits(return_X_y=True)
    >>> round(StreamingLDA().fit(X[:1000], y[:1000]).score(X[1000:], y[1000:]), 2)
    0.93
    """

    def _base(self, afresh: bool) -> Groups:
        groups = super()._base(afresh)
        groups.blank._options.require_merging("StreamingLDA, which pools its classes")
        return groups

    def _planes(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The grand mean, and slopes and offsets about it, which a large mean cannot swamp."""
        means, counts = self.means_, self.class_count_
        centre = np.average(means, axis=0, weights=counts)
        departures = (means - centre) * (counts > 0)[:, None]
        slopes = self._groups.pooled.factor().solve(departures)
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
        return _contrast(offsets - slopes @ centre + self._log_priors())

    @property
    def covariance_(self) -> np.ndarray:
        return covariance(self._fitted().pooled.moments)

    @property
    def shrinkage_(self) -> float:
        return float(self._fitted().pooled.moments.shrink()[0])


def _contrast(by_class: np.ndarray) -> np.ndarray:
    """As in scikit-learn, two classes share one plane."""
    return by_class[1:] - by_class[:1] if len(by_class) == 2 else by_class
