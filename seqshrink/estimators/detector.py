"""An outlier detector for streams, with a threshold that needs no labelled faults."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import OutlierMixin
from sklearn.utils.validation import check_is_fitted

from seqshrink.columns import shaped_like
from seqshrink.estimators.components import ComponentEstimator
from seqshrink.estimators.inputs import checked_training_set
from seqshrink.mixture.anomaly_score import blame
from seqshrink.mixture.model import Mixture
from seqshrink.mixture.outliers import MixtureDetector
from seqshrink.mixture.saving import detector_state, saved_detector
from seqshrink.mixture.settings import Settings, is_count, is_number, require


class StreamingDetector(OutlierMixin, ComponentEstimator):
    """Finds outliers with a streaming mixture, and says which columns are to blame.

    Give `fit` and `partial_fit` rows that you take to be normal. Give `score_and_update` a live
    stream, outliers and all. Columns need no scaling.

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

    References
    ----------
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
    _purpose = "outliers"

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
    ) -> None:
        self.false_alarm_rate = false_alarm_rate
        self.n_components = n_components
        self.covariance = covariance
        self.random_state = random_state
        self.max_components = max_components
        self.forgetting = forgetting
        self.patience = patience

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
            self._keep(model)
        return scores

    def score_samples(self, X: ArrayLike) -> np.ndarray:
        """The log of the share of normal rows that are at least as anomalous.

        Returns
        -------
        ndarray of shape (n,), at most 0. High is normal.
        """
        return self._in_blocks(lambda rows: self._model.scores(rows), X)

    def decision_function(self, X: ArrayLike) -> np.ndarray:
        """The score less `offset_`: negative for an outlier."""
        return self.score_samples(X) - self.offset_

    def predict(self, X: ArrayLike) -> np.ndarray:
        """+1 for a normal row, −1 for an outlier."""
        return np.where(self.decision_function(X) < 0, -1, 1)

    def explain(self, X: ArrayLike) -> Any:
        """How much each column is to blame.

        An entry is the fall in the row's squared distance, if that column alone took the value
        that the others suggest. Normal entries are about 1; 25 is five standard deviations.

        Returns
        -------
        ndarray of shape (n, p), or a data frame of X's kind
        """
        return shaped_like(X, self._in_blocks(lambda rows: blame(self._fit(), rows), X))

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

    def _empty(self, settings: Settings) -> MixtureDetector:
        return MixtureDetector.empty(settings)

    def _mixture(self) -> Mixture:
        return self._model.mixture

    def _learned_state(self) -> dict[str, Any]:
        return {"model": detector_state(self._model)}

    def _restore(self, state: Mapping[str, Any]) -> None:
        self._model = saved_detector(state["model"])
        self.n_features_in_ = self._mixture().settings.width
