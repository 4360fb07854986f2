"""An outlier detector for streams, with a threshold that needs no labelled faults."""

from __future__ import annotations

import math
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import OutlierMixin
from sklearn.utils.validation import check_is_fitted

from seqshrink.calibration import samples_needed
from seqshrink.columns import shaped_like
from seqshrink.copies import are_discrete
from seqshrink.diagnostics import HARMFUL, SERIAL_ROWS, warn, warn_of_dependence, warn_of_rounding
from seqshrink.estimators.components import ComponentEstimator
from seqshrink.estimators.inputs import checked_training_set
from seqshrink.mixture.anomaly_score import blame
from seqshrink.mixture.gate import SUSPECT
from seqshrink.mixture.model import Mixture
from seqshrink.mixture.outliers import MixtureDetector
from seqshrink.mixture.saving import detector_state, saved_detector
from seqshrink.mixture.settings import is_count, is_number, require
from seqshrink.mixture.suspects import Suspects
from seqshrink.mixture.units import FLOAT32

COPIED = 1.5  # this many copies of the usual row are reported
FEW_COMPONENTS = 10  # rows that are only sorted by so few clusters count as independent
MANY_SUSPECT = 0.05  # above this share of suspect rows, rounding is looked for


class StreamingDetector(OutlierMixin, ComponentEstimator):
    """Finds outliers with a streaming mixture, and says which columns are to blame.

    Give `fit` and `partial_fit` independent rows that you take to be normal. Give
    `score_and_update` a live stream, outliers and all. Columns need no scaling.

    A score is a log p-value: the share of held-out normal rows that are at least as anomalous. So
    scores keep their meaning while the model learns, and `offset_` is log(false_alarm_rate).

    Parameters
    ----------
    false_alarm_rate : float in (0, 0.5]
        The share of new, normal rows that `predict` should call outliers. It may be changed at any
        time, and has no effect on what is learned.
    n_components, covariance, random_state, max_components, forgetting
        As for `StreamingMixture`. Here "auto" chooses more and smaller components.
    patience : int
        `score_and_update` learns nothing from a run of outliers of up to this many rows. A change
        that lasts longer becomes normal.
    screen : bool
        Leave out a few training rows that lie apart from all others, and name them.

    Attributes
    ----------
    suspects_ : The places of the rows that the last `fit` or `partial_fit` left out.
    n_distinct_ : How many rows were learned, with copies and near copies counted once.

    References
    ----------
    Rousseeuw and Van Driessen (1999). A fast algorithm for the minimum covariance determinant
    estimator.
    Vovk, Gammerman and Shafer (2005). Algorithmic Learning in a Random World.
    Alcala and Qin (2009). Reconstruction-based contribution for process monitoring.

    Examples
    --------
    >>> from sklearn.datasets import load_wine
    >>> X = load_wine().data
    >>> detector = StreamingDetector().fit(X[1:])
    >>> wrong = X[:1].copy()
    >>> wrong[0, 4] *= 2
    >>> detector.predict([X[0], wrong[0]])
    array([ 1, -1])
    >>> detector.explain(wrong).argmax(axis=1)
    array([4])
    """

    _model: MixtureDetector
    _purpose, _model_type = "outliers", MixtureDetector
    _write, _read = staticmethod(detector_state), staticmethod(saved_detector)

    def __init__(
        self,
        false_alarm_rate: float = 0.01,
        n_components: int | str = "auto",
        covariance: str = "shrinkage",
        random_state: Any = 0,
        *,
        max_components: int = 64,
        forgetting: float = 1.0,
        patience: int = 500,
        screen: bool = True,
    ) -> None:
        self.false_alarm_rate = false_alarm_rate
        self.n_components = n_components
        self.covariance = covariance
        self.random_state = random_state
        self.max_components = max_components
        self.forgetting = forgetting
        self.patience = patience
        self.screen = screen

    def score_and_update(self, X: ArrayLike, sample_weight: ArrayLike | None = None) -> np.ndarray:
        """Score each row by the rows before it, then learn it unless it is an outlier.

        A row is an alarm if its score is below `offset_`. The scores are the same however the
        stream is cut into calls. No `fit` is needed: the first row of all then scores 0, and the
        first 50 are learned unchecked. After an error, nothing has changed.

        Returns
        -------
        ndarray of shape (n,), as from `score_samples`
        """
        afresh = not self.__sklearn_is_fitted__()
        with self._all_or_nothing():
            rows, _, weights = checked_training_set(self, X, None, sample_weight, afresh)
            scores, model = self._base(afresh).watched(rows, weights, self.patience)
            if afresh:
                self._suspects = Suspects.empty(self.n_features_in_)
            else:
                self._warn_of_rounding(rows, scores)
            self._keep(model)
        return scores

    def score_samples(self, X: ArrayLike) -> np.ndarray:
        """The log of the share of normal rows that are at least as anomalous.

        Returns
        -------
        ndarray of shape (n,), at most 0. High is normal.
        """
        rows = self._checked(X)
        scores = self._in_blocks(self._model.scores, rows)
        self._warn_of_rounding(rows, scores)
        return scores

    def decision_function(self, X: ArrayLike) -> np.ndarray:
        """The score less `offset_`: negative for an outlier.

        Returns
        -------
        ndarray of shape (n,)
        """
        return self.score_samples(X) - self.offset_

    def predict(self, X: ArrayLike) -> np.ndarray:
        """+1 for a normal row, −1 for an outlier.

        Returns
        -------
        ndarray of shape (n,)
        """
        return np.where(self.decision_function(X) < 0, -1, 1)

    def explain(self, X: ArrayLike) -> Any:
        """How much each column is to blame.

        An entry is the fall in the row's squared distance, if that column alone took the value
        that the others suggest. Normal entries are about 1; 25 is five standard deviations.

        Returns
        -------
        ndarray of shape (n, p), or a data frame of X's kind
        """
        return shaped_like(
            X, self._in_blocks(lambda rows: blame(self._fit(), rows), self._checked(X))
        )

    @property
    def offset_(self) -> float:
        """The threshold on scores: log(false_alarm_rate)."""
        check_is_fitted(self)
        self._check_settings()
        return math.log(self.false_alarm_rate)

    def _check_settings(self) -> None:
        rate = self.false_alarm_rate
        require("false_alarm_rate", rate, is_number(rate) and 0 < rate <= 0.5, "in (0, 0.5]")
        require("patience", self.patience, is_count(self.patience, 0), "a number of rows")

    def _base(self, afresh: bool) -> MixtureDetector:
        self._check_settings()
        return super()._base(afresh)

    def fit(self, X: ArrayLike, y: Any = None, sample_weight: ArrayLike | None = None) -> Self:
        """Start afresh from rows that you take to be normal. X may be a Dask array; y is ignored.

        Returns
        -------
        self
        """
        with self._all_or_nothing():
            self._learn(X, y, sample_weight, afresh=True)
            needed = samples_needed(self.false_alarm_rate)
            if (count := round(self._fit().density.counts.sum())) < needed:
                warn(
                    f"{count} distinct rows can vouch for a false alarm rate of "
                    f"{1 / (count + 1):.2%} at the lowest; false_alarm_rate="
                    f"{self.false_alarm_rate:g} needs {needed:,}, so its threshold is a guess"
                )
        return self

    def _review(self, rows: np.ndarray | None, before: Mixture) -> None:
        mixture, fit = self._mixture(), self._fit()
        was = 0 if before.fit is None else before.fit.units.row_weight
        copied = was < COPIED <= fit.units.row_weight and not are_discrete(
            np.unique(mixture.window.rows[:512], axis=0)
        )
        if copied and self.n_distinct_ <= mixture.steps / COPIED:
            warn(
                f"the {mixture.steps:,} rows count as {self.n_distinct_:,} distinct ones, since "
                "the others are copies or near copies (see n_distinct_)"
            )
        if rows is not None and len(rows) >= SERIAL_ROWS:
            variances = np.array([part.variances for part in fit.gaussians.statistics])
            kept = np.delete(rows, self.suspects_, axis=0) if len(self.suspects_) else rows
            within = self.weights_ @ variances if len(variances) <= FEW_COMPONENTS else np.inf
            warn_of_dependence(kept, within, self._columns)

    def _warn_of_rounding(self, rows: np.ndarray, scores: np.ndarray) -> None:
        if np.count_nonzero(scores < SUSPECT) > MANY_SUSPECT * len(scores):
            fit = self._fit()
            noise = FLOAT32 * np.abs(fit.units.origin) / HARMFUL
            precisions = self.weights_ @ fit.density.structure.precisions(fit.density.whiteners)
            noise[fit.units.columns] = fit.units.scale / np.sqrt(precisions)
            warn_of_rounding(rows, self._mixture().sample.rows, noise, self._columns)
