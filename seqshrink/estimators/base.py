"""What the estimators share: settings, input checks, and fits that succeed or do nothing."""

from __future__ import annotations

import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClassifierMixin, is_classifier
from sklearn.utils.validation import check_is_fitted, validate_data

from seqshrink.columns import Columns, columns_state, saved_columns
from seqshrink.diagnostics import warn, warn_of_units
from seqshrink.estimators.groups import Groups
from seqshrink.estimators.inputs import checked_rows, checked_training_set
from seqshrink.storage.pickling import Pickled
from seqshrink.updater import ShrinkageUpdater


class Estimator(Pickled, BaseEstimator):
    """Whatever is learned, the input is checked alike and a failed fit changes nothing."""

    _columns: Columns = None
    n_features_in_: int
    feature_names_in_: np.ndarray

    def fit(self, X: ArrayLike, y: Any = None, sample_weight: ArrayLike | None = None) -> Self:
        """Start afresh from these rows. X may be a Dask array.

        Returns
        -------
        self
        """
        with self._all_or_nothing():
            self._learn(X, y, sample_weight, afresh=True)
        return self

    @contextmanager
    def _all_or_nothing(self) -> Iterator[None]:
        before = vars(self).copy()
        try:
            yield
        except BaseException:
            self.__dict__ = before
            raise

    def _learn(self, X: Any, y: Any, sample_weight: ArrayLike | None, afresh: bool) -> None:
        """Absorb the rows. It may set attributes, but must change none of them in place."""
        raise NotImplementedError

    def _start_dask(self, X: Any, y: Any, afresh: bool) -> None:
        """Check what a Dask array tells without being read."""
        if X.ndim != 2 or np.isnan(X.shape[1]):
            raise ValueError(f"X must be a matrix of rows of known length; got shape {X.shape}")
        validate_data(self, np.empty((0, X.shape[1])), y, reset=afresh, skip_check_array=True)
        self._columns = None if afresh else self._columns

    def _checked(self, X: ArrayLike) -> np.ndarray:
        check_is_fitted(self)
        return checked_rows(self, X)

    def _state(self) -> dict[str, Any]:
        """What a file holds."""
        check_is_fitted(self)
        names = list(getattr(self, "feature_names_in_", []))
        inputs = {"feature_names": names} | columns_state(self._columns)
        return {"params": self.get_params()} | inputs | self._learned_state()

    @classmethod
    def _from_state(cls, state: Mapping[str, Any]) -> Self:
        estimator = cls(**state["params"])
        estimator._restore(state)  # which sets n_features_in_
        estimator._columns = saved_columns(state, estimator.n_features_in_)
        if len(state["feature_names"]):
            if np.shape(state["feature_names"]) != (estimator.n_features_in_,):
                raise ValueError("the saved feature names do not match the features")
            estimator.feature_names_in_ = np.array(state["feature_names"], dtype=object)
        return estimator


class StreamingEstimator(Estimator):
    """An estimator with the settings of `ShrinkageUpdater`, and an updater for each label."""

    _inner = ("_groups", "_tuned")
    _groups: Groups

    def __init__(
        self,
        shrinkage: str | float = "unbiased",
        *,
        target: str = "identity",
        inverse: str = "exact",
        guard: bool = True,
        forgetting: float = 1.0,
        ridge: float = 0.0,
        ddof: int = 1,
    ) -> None:
        self.shrinkage = shrinkage
        self.target = target
        self.inverse = inverse
        self.guard = guard
        self.forgetting = forgetting
        self.ridge = ridge
        self.ddof = ddof

    def _learn(self, X: Any, y: Any, sample_weight: ArrayLike | None, afresh: bool) -> None:
        if not is_classifier(self):
            y = None
        if is_dask_array(X):
            self._learn_from_dask(X, y, sample_weight, afresh)
        else:
            self._learn_from_rows(X, y, sample_weight, afresh)
        if not self._groups.started:
            raise ValueError("there is nothing to fit: no rows, or every sample_weight is zero")

    def _learn_from_rows(self, X: Any, y: Any, weights: ArrayLike | None, afresh: bool) -> None:
        rows, y, checked_weights = checked_training_set(self, X, y, weights, afresh)
        before = self._base(afresh)
        checked_weights = self._screened(before, rows, y, checked_weights)
        self._groups = groups = before.with_rows(rows, y, checked_weights)
        was, count = (int(min(sum(one.counts.values()), 1e18)) for one in (before, groups))
        if count.bit_length() > was.bit_length() and not groups.sampled:  # each time it doubles
            label = max(groups.started, key=groups.counts.__getitem__)
            moments = groups.started[label]._statistics
            own = rows[:64] if y is None else rows[np.flatnonzero(y == label)[:64]]
            warn_of_units(moments, moments.centre(own), self._columns)

    def _screened(self, known: Groups, rows: np.ndarray, y: Any, weights: np.ndarray) -> np.ndarray:
        """The weights, with 0 for each row that is to be left out."""
        return weights

    def _learn_from_dask(self, X: Any, y: Any, weights: ArrayLike | None, afresh: bool) -> None:
        from seqshrink.estimators.cluster import summarise

        self._start_dask(X, y, afresh)
        groups = self._base(afresh)
        self._groups = groups.with_summary(summarise(groups, X, y, weights))

    def _base(self, afresh: bool) -> Groups:
        """The groups that new rows are added to."""
        if not afresh:
            return self._groups
        return Groups(ShrinkageUpdater(self.n_features_in_, **self._settings()))

    def _settings(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in StreamingEstimator._get_param_names()}

    def _warn_of_changed_settings(self) -> None:
        for name, now in self._settings().items():
            if now != (first := self._groups.settings[name]):
                warn(
                    f"{name}={now!r} has no effect on partial_fit, which goes on with "
                    f"{name}={first!r}; call fit to start afresh"
                )

    def _fitted(self) -> Groups:
        check_is_fitted(self)
        return self._groups

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_groups")

    def _learned_state(self) -> dict[str, Any]:
        return {"groups": self._groups.state()}

    def _restore(self, state: Mapping[str, Any]) -> None:
        self._groups = groups = Groups.from_state(state["groups"])
        self.n_features_in_ = groups.blank.n_features
        if not groups.started or not (isinstance(self, ClassifierMixin) or None in groups.started):
            raise ValueError("the saved estimator holds no rows")


def is_dask_array(X: object) -> bool:
    """Whoever holds a Dask array has imported Dask already."""
    return isinstance(X, getattr(sys.modules.get("dask.array"), "Array", ()))
