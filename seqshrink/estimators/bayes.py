"""What the Gaussian classifiers share: classes, priors, and Bayes' rule."""

from __future__ import annotations

from abc import ABCMeta, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import log_softmax, softmax
from sklearn.base import ClassifierMixin
from sklearn.utils.multiclass import unique_labels

from seqshrink.checks import saved_array, unmasked
from seqshrink.diagnostics import warn_of_suspects
from seqshrink.estimators.base import StreamingEstimator
from seqshrink.estimators.groups import PREDICTIVE, Groups
from seqshrink.estimators.labels import present_labels
from seqshrink.estimators.tuning import Ladders, Tuned
from seqshrink.mixture.settings import require
from seqshrink.updater import ShrinkageUpdater

# Stands for log 0, so that a class with no rows has probability 0 and yet finite scores.
IMPOSSIBLE = -1e300


class StreamingDiscriminant(ClassifierMixin, StreamingEstimator, metaclass=ABCMeta):
    classes_: np.ndarray
    screen: bool = True  # pickles of earlier releases lack it
    _tuned: Tuned | None = None
    _ladders: ClassVar[Ladders]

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
        screen: bool = True,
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
        self.screen = screen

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

        Returns
        -------
        self
        """
        if self.__sklearn_is_fitted__():
            self._warn_of_changed_settings()
        with self._all_or_nothing():
            self._learn(X, y, sample_weight, not self.__sklearn_is_fitted__(), classes)
        return self

    def _learn(
        self, X: Any, y: Any, sample_weight: ArrayLike | None, afresh: bool, classes: Any = None
    ) -> None:
        require("screen", self.screen, self.screen in (True, False), "True or False")
        self.suspects_ = np.empty(0, np.intp)
        super()._learn(X, y, sample_weight, afresh)
        known = [np.array(list(self._groups.updaters))]
        known += [] if afresh else [self.classes_]
        known += [] if classes is None else [np.asarray(present_labels(classes, name="classes"))]
        self.classes_ = unique_labels(*known)
        self.priors_ = self._find_priors()
        self._prepare_tuning()

    def _screened(self, known: Groups, rows: np.ndarray, y: Any, weights: np.ndarray) -> np.ndarray:
        if not self.screen:
            return weights
        wild = known.wild_rows(rows, y, weights)
        self.suspects_ = np.flatnonzero(wild)
        warn_of_suspects(self.suspects_)
        return weights * ~wild

    def _base(self, afresh: bool) -> Groups:
        if not (afresh and isinstance(self.shrinkage, str) and self.shrinkage == PREDICTIVE):
            return super()._base(afresh)
        # The intensity is chosen later. A fixed one spares the updaters their fourth moments.
        settings: dict[str, Any] = {**self._settings(), "shrinkage": 1.0}
        blank = ShrinkageUpdater(self.n_features_in_, **settings)
        blank._options.require_merging(f"shrinkage={PREDICTIVE!r}, which pools the classes")
        return Groups(blank, sampled=True)

    def _prepare_tuning(self) -> None:
        priors = dict(zip(self.classes_.tolist(), self.priors_.tolist(), strict=True))
        self._tuned = Tuned(self._groups, priors, self._ladders) if self._groups.sampled else None

    def _estimates(self) -> Groups | Tuned:
        return self._tuned or self._fitted()

    def _find_priors(self) -> np.ndarray:
        """A class with no rows gets 0, whatever was asked."""
        counts = self.class_count_
        if self.priors is None:
            return counts / counts.sum()
        priors = np.asarray(unmasked(self.priors), dtype=np.float64)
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

    def _offsets(self) -> np.ndarray:
        """The log-priors, with an allowance for each class that is scarce beside the others.

        The error in the mean of n rows adds tr(Σ⁻¹S) / n to a squared distance from it. With many
        columns, such a class would otherwise never be predicted.
        """
        priors, scarce = self.priors_, self._groups.scarce
        offsets = np.log(priors, out=np.full_like(priors, IMPOSSIBLE), where=priors > 0)
        if scarce:
            errors = np.array([scarce.get(label, 0.0) for label in self.classes_.tolist()])
            offsets += errors * self._estimates().dimension / 2
        return offsets

    def _scores(self, X: ArrayLike) -> np.ndarray:
        return self._log_likelihoods(self._checked(X)) + self._offsets()

    def decision_function(self, X: ArrayLike) -> np.ndarray:
        """Each class's log-posterior up to a shared term; for two classes, the log-odds.

        Returns
        -------
        ndarray of shape (n, n_classes), or (n,) for two classes
        """
        scores = self._scores(X)
        return scores[:, 1] - scores[:, 0] if len(self.classes_) == 2 else scores

    def predict(self, X: ArrayLike) -> np.ndarray:
        """The likeliest class.

        Returns
        -------
        ndarray of shape (n,), with values from `classes_`
        """
        best = self._scores(X).argmax(axis=1)
        return self.classes_[best]

    def predict_proba(self, X: ArrayLike) -> np.ndarray:
        """Each class's posterior probability.

        Returns
        -------
        ndarray of shape (n, n_classes), in the order of `classes_`
        """
        return softmax(self._scores(X), axis=1)

    def predict_log_proba(self, X: ArrayLike) -> np.ndarray:
        """The logarithm of `predict_proba`."""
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

    def _learned_state(self) -> dict[str, Any]:
        classes = {"classes": self.classes_.tolist(), "priors": self.priors_}
        return super()._learned_state() | classes

    def _restore(self, state: Mapping[str, Any]) -> None:
        super()._restore(state)
        self.classes_ = unique_labels(state["classes"], list(self._groups.updaters))
        self.priors_ = saved_array(state, "priors", len(self.classes_))
        self._prepare_tuning()
