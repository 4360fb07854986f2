"""What the mixture and the detector share: settings, learning, and the fitted components."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted

from seqshrink.diagnostics import listed, warn, warn_of_suspects
from seqshrink.estimators.base import Estimator, is_dask_array
from seqshrink.estimators.inputs import checked_training_set
from seqshrink.estimators.run import Run, in_blocks, mixture_of, over_blocks
from seqshrink.mixture.model import Fit, Mixture
from seqshrink.mixture.saving import saved_suspects
from seqshrink.mixture.settings import Settings, is_count, require
from seqshrink.mixture.suspects import Suspects

FIXED_BY_FIT = ("n_components", "covariance", "max_components", "forgetting")


class ComponentEstimator(Estimator):
    """A subclass keeps an immutable `_model`, with the methods `learned` and `unfamiliar`."""

    _inner = ("_model", "_suspects")
    _model: Any
    _suspects: Suspects
    _purpose: ClassVar[str]
    _model_type: ClassVar[Any]
    _write: ClassVar[Any]  # the model as a saved state,
    _read: ClassVar[Any]  # and back
    screen: bool = True  # pickles of earlier releases lack it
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

        Returns
        -------
        self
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

    @property
    def n_distinct_(self) -> int:
        """How many rows were learned, with copies counted once. Beyond 2,048 it is an estimate."""
        return self._mixture().distinct

    def _mixture(self) -> Mixture:
        if not self.__sklearn_is_fitted__():  # scikit-learn's check costs as much as a row's score
            check_is_fitted(self)
        return mixture_of(self._model)

    def _fit(self) -> Fit:
        return self._mixture().fitted

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_model")

    def _learn(self, X: Any, y: Any, sample_weight: ArrayLike | None, afresh: bool) -> None:
        require("screen", self.screen, self.screen in (True, False), "True or False")
        rows = None
        if is_dask_array(X):
            self._start_dask(X, None, afresh)
        else:
            rows, _, weights = checked_training_set(self, X, None, sample_weight, afresh)
        held = Suspects.empty(self.n_features_in_) if afresh else self._suspects
        run = Run(before := self._base(afresh), held, self.screen)
        run = over_blocks(run, X, sample_weight) if rows is None else run.learned(rows, weights)
        self._keep(run.model)
        self._suspects, self.suspects_ = run.held, np.array(run.wrong, np.intp)
        warn_of_suspects(self.suspects_)
        if run.rare and not self._mixture().settings.aim.only_wild:
            warn(
                f"learned {listed('row', run.rare)} of X as a normal state: they are far from "
                "all other rows, but many and alike; if they are faults, leave them out"
            )
        self._review(rows, mixture_of(before))

    def _review(self, rows: np.ndarray | None, before: Mixture) -> None:
        """Warn of whatever else is amiss with the rows that were just learned."""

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
            settings = Settings(width, seed=int(seed), purpose=self._purpose, **chosen)
            return self._model_type.empty(settings)
        for name, value in chosen.items():
            if value != (first := getattr(self._mixture().settings, name)):
                raise ValueError(
                    f"{name} is {value!r}, but the model has learned with {first!r}; "
                    "set it back, or call fit to start afresh"
                )
        return self._model

    def _in_blocks(self, score: Callable[[np.ndarray], np.ndarray], rows: np.ndarray) -> np.ndarray:
        return in_blocks(score, rows, self.n_components_)

    def _learned_state(self) -> dict[str, Any]:
        suspects = {"suspects": vars(self._suspects)} if len(self._suspects.rows) else {}
        return {"model": self._write(self._model)} | suspects

    def _restore(self, state: Mapping[str, Any]) -> None:
        self._model = self._read(state["model"])
        self.n_features_in_ = self._mixture().settings.width
        self._suspects = saved_suspects(state, self.n_features_in_)

    def _state(self) -> dict[str, Any]:
        state = super()._state()
        if isinstance(self.random_state, np.random.RandomState):
            state["params"]["random_state"] = self._mixture().settings.seed
        return state
