"""The public face of the streaming estimate."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, fields
from typing import Any, Self, cast

import numpy as np
from numpy.typing import ArrayLike

from seqshrink.checks import as_rows, as_weights, unmasked
from seqshrink.columns import (
    Columns,
    agreed_columns,
    columns_of,
    columns_state,
    saved_columns,
    shaped_like,
)
from seqshrink.diagnostics import warn_of_units
from seqshrink.inverse.approximate import ApproximateRule
from seqshrink.inverse.exact import ExactRule
from seqshrink.inverse.factors import LOG_2PI, covariance, intensity, log_density
from seqshrink.inverse.rule import Rule
from seqshrink.inverse.window import WindowRule
from seqshrink.missing import conditional_means
from seqshrink.moments import MEAN, Moments
from seqshrink.options import Options
from seqshrink.storage.pickling import Pickled

RULES: dict[str, type[Rule]] = {
    "exact": ExactRule,
    "approx1": ApproximateRule,
    "approx2": ApproximateRule,
}


class ShrinkageUpdater(Pickled):
    """The mean and shrinkage covariance of a stream, with its inverse and log-determinant.

    The estimate is Σ = (1 − λ)·S + λ·T + ridge·I, for the sample covariance S, the target T and
    the intensity λ. Use it when rows arrive over time, or outnumber memory, or are too few for S
    to be inverted. It is defined from the first row on: until two rows differ, Σ is ridge·I, or
    the identity without a ridge.

    Parameters
    ----------
    n_features : int
        The length p of a row.
    shrinkage : "unbiased", "ledoit-wolf", "oas", "nonlinear" or a number in [0, 1]
        How λ is estimated from the rows so far, or its fixed value. "nonlinear" shrinks each
        eigenvalue of S by its own amount, which suits data that a few factors dominate. It costs
        an eigendecomposition for the first question after each update.
    target : "identity" or "diagonal"
        T = (tr S / p)·I, or T = diag(S). With "diagonal", nonlinear shrinkage works on the
        correlations.
    inverse : "exact", "approx1" or "approx2"
        The exact inverse, which is also the fastest, or a rule of Lancewicki (2017).
    guard : bool
        Restart an approximate rule from the exact inverse when it goes astray. With False the
        rules run as printed, and give NaN log-densities once they are not positive definite.
    forgetting : float in (0, 1]
        Each new row multiplies the weight of all earlier rows by this.
    ridge : float
        Added to the diagonal, in the units of a variance.
    ddof : 0 or 1
        S divides by n − ddof. scikit-learn's covariance estimators use 0.
    window : int, optional
        Keep this many of the latest rows, whatever their weights, and estimate from them alone.

    References
    ----------
    Lancewicki (2017). Sequential inverse approximation of a regularized sample covariance matrix.
    Ledoit and Wolf (2004). A well-conditioned estimator for large-dimensional covariance matrices.
    Chen, Wiesel, Eldar and Hero (2010). Shrinkage algorithms for MMSE covariance estimation.
    Ledoit and Wolf (2022). Quadratic shrinkage for large covariance matrices.

    Examples
    --------
    >>> from sklearn.datasets import load_digits
    >>> X = load_digits().data
    >>> updater = ShrinkageUpdater(64).update(X[:30])
    >>> round(updater.intensity, 2)
    0.37
    >>> updater.score_and_update(X[30:]).shape
    (1767,)
    """

    _inner = ("_options", "_rule")
    _columns: Columns = None  # of the first data frame that was absorbed

    def __init__(
        self,
        n_features: int,
        shrinkage: str | float = "unbiased",
        target: str = "identity",
        inverse: str = "exact",
        guard: bool = True,
        forgetting: float = 1.0,
        ridge: float = 0.0,
        ddof: int = 1,
        window: int | None = None,
    ) -> None:
        options = Options(n_features, shrinkage, target, inverse, guard, forgetting, ridge, ddof)
        self._options = options
        self._rule: Rule = (
            RULES[inverse](Moments.empty(options))
            if window is None
            else WindowRule(options, window)
        )

    def update(self, X: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Absorb one row or a block. After an error, nothing has changed.

        A weight of 3 is three copies of its row; a weight below 1 discounts the row, as
        forgetting does.

        Returns
        -------
        self
        """
        rows, flat, columns = self._checked(X)
        weights = as_weights(sample_weight, len(rows))
        if len(rows):
            self._rule.update(rows, weights, flat)
            self._columns = columns
        return self

    def score_and_update(self, X: ArrayLike, sample_weight: ArrayLike | None = None) -> Any:
        """Absorb the rows in order, and score each just before it is absorbed.

        Nothing comes before the first row of a stream, so that one is scored just after.

        Returns
        -------
        Log-densities: an ndarray of shape (n,), or a float for a flat row
        """
        if type(X) is np.ndarray and sample_weight is None:
            score = self._rule.step(X)
            if score is not None:
                return -0.5 * (score + X.size * LOG_2PI)
        rows, flat, columns = self._checked(X)
        weights = as_weights(sample_weight, len(rows))
        rule = self._rule.fork() if len(rows) > 1 else self._rule
        scores, done = np.empty(len(rows)), 0
        while done < len(rows):
            if rule.moments.weight:
                done += rule.advance(rows[done:], weights[done:], scores[done:])
            else:
                scores[done] = np.log(rule.moments.shrink()[2]).sum()
                rule.update(rows[done : done + 1], weights[done : done + 1], flat=False)
                done += 1
        self._rule, self._columns = rule, columns
        return _shaped(log_density(scores, 0.0, self.n_features), flat)

    def merge(self, other: ShrinkageUpdater) -> Self:
        """Absorb the rows of an updater with the same settings, which is left as it was.

        With forgetting or a window, the other's rows count as the later ones.

        Returns
        -------
        self
        """
        if not isinstance(other, ShrinkageUpdater):
            raise TypeError(f"merge takes a ShrinkageUpdater; got {type(other).__name__}")
        for name, mine in self._settings().items():
            if (theirs := other._settings()[name]) != mine:
                raise ValueError(f"cannot merge {name}={theirs!r} into {name}={mine!r}")
        columns = agreed_columns(self._columns, other._columns, "the other updater")
        if isinstance(other._rule, WindowRule):
            self.update(*other._rule.rows())
        else:
            self._absorb(other._rule.moments)
        self._columns = columns
        return self

    def mahalanobis(self, X: ArrayLike) -> Any:
        """Squared distances (x − m)ᵀ·Σ⁻¹·(x − m).

        Returns
        -------
        ndarray of shape (n,), or a float for a flat row
        """
        centred, flat = self._centred(X)
        warn_of_units(self._rule.moments, centred, self._columns)
        return _shaped(self._rule.score(centred)[0], flat)

    def logpdf(self, X: ArrayLike) -> Any:
        """Gaussian log-densities.

        Returns
        -------
        ndarray of shape (n,), or a float for a flat row
        """
        centred, flat = self._centred(X)
        return _shaped(log_density(*self._rule.score(centred), self.n_features), flat)

    def solve(self, b: ArrayLike) -> np.ndarray:
        """Σ⁻¹·b, for b of shape (p,) or (p, k), as in `numpy.linalg.solve`.

        Returns
        -------
        ndarray of b's shape
        """
        if np.shape(b)[:1] != (self.n_features,):
            p = self.n_features
            raise ValueError(f"b must have shape ({p},) or ({p}, k); got {np.shape(b)}")
        rows, flat = as_rows(np.transpose(unmasked(b)), self.n_features, "b.T")
        agreed_columns(self._columns, columns_of(getattr(b, "T", None)), "b.T")
        solved = self._started().factor().solve(rows)
        return solved[0] if flat else solved.T

    def whiten(self, X: ArrayLike) -> np.ndarray:
        """Centre the rows and map Σ to the identity. With the identity target: Σ^-½·(x − m).

        Returns
        -------
        ndarray of X's shape
        """
        centred, flat = self._centred(X)
        warn_of_units(self._rule.moments, centred, self._columns)
        return _shaped(self._rule.factor().whiten(centred), flat)

    def impute(self, X: ArrayLike) -> Any:
        """Replace each NaN, masked or null value by its mean given the row's other values.

        Returns
        -------
        ndarray of X's shape, or a data frame of its kind. Neither X nor the updater changes.
        """
        rows, flat, _ = self._checked(X, missing=True)
        rule = self._started()
        means = self.mean + conditional_means(rule.factor(), rule.moments.centre(rows))
        return shaped_like(X, _shaped(np.where(np.isnan(rows), means, rows), flat))

    @property
    def window(self) -> int | None:
        return self._rule.window

    @property
    def n_features(self) -> int:
        return self._options.n_features

    @property
    def n(self) -> float:
        """The effective sample size: the number of rows, unless they are weighted or forgotten."""
        n = self._rule.moments.n
        return int(n) if n.is_integer() else n

    @property
    def mean(self) -> np.ndarray:
        return self._started().moments.vectors[MEAN].copy()

    @property
    def covariance(self) -> np.ndarray:
        """Σ. It is exact under every inverse rule."""
        return covariance(self._started().moments)

    @property
    def precision(self) -> np.ndarray:
        """Σ⁻¹. It costs O(p³) under the exact rule, and scores do not need it."""
        return self._started().factor().precision()

    @property
    def logdet(self) -> float:
        """log |Σ|"""
        return self._started().logdet()

    @property
    def intensity(self) -> float:
        """λ. Nonlinear shrinkage reports the λ whose linear estimate is nearest to its own."""
        return intensity(self._started().moments)

    @property
    def restarts(self) -> int:
        """How often the guard has restarted an approximate rule."""
        return self._rule.restarts

    def __repr__(self) -> str:
        given = {name: value for name, value in self._settings().items() if value is not None}
        settings = ", ".join(f"{name}={value!r}" for name, value in given.items())
        return f"ShrinkageUpdater({settings})"

    def __copy__(self) -> Self:
        """An independent updater: sharing arrays that change in place would corrupt both."""
        twin = object.__new__(type(self))
        vars(twin).update(vars(self), _rule=self._rule.fork())
        return twin

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self.__copy__()

    def _settings(self) -> dict[str, Any]:
        return asdict(self._options) | {"window": self.window}

    def _started(self) -> Rule:
        if not self._rule.moments.weight:
            raise ValueError("there is no estimate yet: no rows have been absorbed; call update")
        return self._rule

    def _checked(self, X: ArrayLike, missing: bool = False) -> tuple[np.ndarray, bool, Columns]:
        """The rows, whether they came as one flat row, and the column labels to remember."""
        rows, flat = as_rows(X, self._options.n_features, missing=missing)
        if type(X) is np.ndarray or rows.shape[1] == 1:
            return rows, flat, self._columns
        return rows, flat, agreed_columns(self._columns, columns_of(X))

    def _centred(self, X: ArrayLike) -> tuple[np.ndarray, bool]:
        rows, flat, _ = self._checked(X)
        return self._started().moments.centre(rows), flat

    def _decay(self, factor: float) -> None:
        """Multiply the weight of all rows so far. The estimate and n change with the next row."""
        if not 0 < factor <= 1:
            raise ValueError(f"the decay factor must be in (0, 1]; got {factor!r}")
        self._rule.moments.decay(factor)

    def _summarise(self, X: ArrayLike, sample_weight: ArrayLike | None = None) -> Moments:
        """The statistics of a block, for `_absorb`. This updater does not change."""
        rows, _ = as_rows(X, self.n_features)
        return Moments.of(self._options, rows, as_weights(sample_weight, len(rows)))

    def _absorb(self, moments: Moments) -> None:
        self._options.require_merging("merge")
        cast(ExactRule, self._rule).absorb(moments)

    @property
    def _statistics(self) -> Moments:
        return self._rule.moments

    def _with(self, moments: Moments) -> Self:
        """An updater with the same settings that holds these statistics, without copying them."""
        twin = object.__new__(type(self))
        vars(twin).update(vars(self), _rule=ExactRule(moments))
        return twin

    def _state(self) -> dict[str, Any]:
        """A flat dict of JSON scalars and new arrays, from which `_from_state` carries on."""
        return asdict(self._options) | columns_state(self._columns) | self._rule.state()

    _learned_state = _state

    @classmethod
    def _from_state(cls, state: Mapping[str, Any]) -> Self:
        updater = object.__new__(cls)
        updater._restore(state)
        return updater

    def _restore(self, state: Mapping[str, Any]) -> None:
        if not isinstance(state, Mapping):
            raise ValueError("the saved updater is not a mapping")
        settings: dict[str, Any] = {field.name: state.get(field.name) for field in fields(Options)}
        self._options = options = Options(**settings)
        self._columns = saved_columns(state, options.n_features)
        if "window" in state:
            self._rule = WindowRule(options, state["window"])
        else:
            self._rule = RULES[options.inverse](Moments.from_state(options, state))
        self._rule.restore(state)


def _shaped(results: np.ndarray, flat: bool) -> Any:
    return results[0] if flat else results
