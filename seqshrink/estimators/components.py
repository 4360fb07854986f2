"""What the mixture and the detector share: settings, learning, and the fitted components."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted

from seqshrink.checks import as_rows, as_weights
from seqshrink.estimators.base import Estimator, is_dask_array
from seqshrink.estimators.inputs import checked_training_set
from seqshrink.mixture.model import Fit, Mixture
from seqshrink.mixture.settings import Settings, is_count

BLOCK_NUMBERS = 2**22  # rows are scored in blocks of at most this many values for all components
FIXED_BY_FIT = ("n_components", "covariance", "max_components", "forgetting")


class ComponentEstimator(Estimator):
    """A subclass keeps an immutable `_model`, which has a `learned(rows, weights)` method."""

    _inner = ("_model",)
    _model: Any
    _purpose: str
    n_components: int | str
    covariance: str
    random_state: Any
    max_components: int
    forgetting: float

    def partial_fit(
        self, X: ArrayLike, y: Any = None, sample_weight: ArrayLike | None = None
    ) -> Self:
        """Learn more rows, one or many. X may be a Dask array; y is ignored.

        A weight of 3 is three copies of its row. After an error, nothing has changed.
        """
        with self._all_or_nothing():
            self._learn(X, y, sample_weight, afresh=not self.__sklearn_is_fitted__())
        return self

    @property
    def n_components_(self) -> int:
        """How many components there are now."""
        return len(self._fit().gaussians)

    @property
    def weights_(self) -> np.ndarray:
        """(K,): each component's share of the rows."""
        counts = self._fit().density.counts
        return counts / counts.sum()

    @property
    def means_(self) -> np.ndarray:
        """(K, p)"""
        return self._fit().gaussians.means

    @property
    def covariances_(self) -> np.ndarray:
        """(K, p, p), or (K, p) if diagonal. A constant column is given a variance of one."""
        fit = self._fit()
        scaled = map(fit.density.structure.covariance, fit.density.whiteners)
        return np.array([fit.units.covariance(covariance) for covariance in scaled])

    def _empty(self, settings: Settings) -> Any:
        raise NotImplementedError

    def _mixture(self) -> Mixture:
        raise NotImplementedError

    def _fit(self) -> Fit:
        check_is_fitted(self)
        return self._mixture().fitted

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_model")

    def _learn(self, X: Any, y: Any, sample_weight: ArrayLike | None, afresh: bool) -> None:
        if is_dask_array(X):
            self._start_dask(X, None, afresh)
            self._keep(_learned_from_dask(self._base(afresh), X, sample_weight))
        else:
            rows, _, weights = checked_training_set(self, X, None, sample_weight, afresh)
            self._keep(self._base(afresh).learned(rows, weights))

    def _keep(self, model: Any) -> None:
        self._model = model
        self._fit()  # raises if no row had weight

    def _base(self, afresh: bool) -> Any:
        """The model that new rows are added to."""
        chosen = {name: getattr(self, name) for name in FIXED_BY_FIT}
        if afresh:
            seed = self.random_state
            if not is_count(seed, 0):
                seed = check_random_state(seed).randint(2**31 - 1)
            width = self.n_features_in_
            return self._empty(Settings(width, seed=int(seed), purpose=self._purpose, **chosen))
        for name, value in chosen.items():
            if value != (first := getattr(self._mixture().settings, name)):
                raise ValueError(
                    f"{name} is {value!r}, but the model has learned with {first!r}; "
                    "set it back, or call fit to start afresh"
                )
        return self._model

    def _in_blocks(self, score: Callable[[np.ndarray], np.ndarray], X: ArrayLike) -> np.ndarray:
        rows = self._checked(X)
        step = max(BLOCK_NUMBERS // (self.n_components_ * rows.shape[1]), 1)
        return np.concatenate([score(rows[i : i + step]) for i in range(0, len(rows), step)])

    def _state(self) -> dict[str, Any]:
        state = super()._state()
        if isinstance(self.random_state, np.random.RandomState):
            state["params"]["random_state"] = self._mixture().settings.seed
        return state


def _learned_from_dask(model: Any, X: Any, sample_weight: Any) -> Any:
    """The model goes from block to block, in order, on the current scheduler."""
    import dask

    from seqshrink.estimators.cluster import blocks

    model = dask.delayed(_Parcel(model), traverse=False)
    for rows, _, weights, name, start in blocks(X, None, sample_weight):
        model = dask.delayed(_Parcel.learned)(model, rows, weights, X.shape[1], name, start)
    return model.compute().model


class _Parcel:
    """A model that Dask passes on as it is: a bare dataclass it would take apart."""

    def __init__(self, model: Any) -> None:
        self.model = model

    def learned(self, X: Any, weights: Any, width: int, name: str, start: int) -> _Parcel:
        rows, _ = as_rows(X, width, name, start)
        return _Parcel(self.model.learned(rows, as_weights(weights, len(rows), start)))
