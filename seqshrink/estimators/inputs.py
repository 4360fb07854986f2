"""scikit-learn's checks on an estimator's input, with those that it lacks.

It drops masks, reads dates as numbers, checks only column names that are text, and does not say
which row is at fault.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from sklearn.base import is_classifier
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import validate_data

from seqshrink.checks import as_rows, as_weights, unmasked
from seqshrink.columns import agreed_columns, columns_of, refuse_times
from seqshrink.estimators.labels import present_labels

# Values are checked by `as_rows`, whose errors name the row.
_SHAPE_ONLY: dict[str, Any] = {"dtype": np.float64, "ensure_all_finite": False}
# How NumPy's errors begin for a ragged row and for text. `as_rows` names the row in its own.
_UNREADABLE = ("setting an array element with a sequence", "could not convert string")


def checked_rows(estimator: Any, X: Any, missing: bool = False) -> np.ndarray:
    """Rows for a fitted estimator to score. The estimator does not change."""
    if _is_plain(estimator, X):
        return as_rows(X, estimator.n_features_in_, missing=missing)[0]
    array = _validated(estimator, X, reset=False)
    agreed_columns(getattr(estimator, "_columns", None), columns_of(X))
    return as_rows(array, estimator.n_features_in_, source=X, missing=missing)[0]


def checked_training_set(
    estimator: Any, X: Any, y: Any, sample_weight: Any, afresh: bool, missing: bool = False
) -> tuple[np.ndarray, Any, np.ndarray]:
    """Rows, labels and weights. The labels are None unless the estimator is a classifier.

    It sets `n_features_in_`, `feature_names_in_` and `_columns`, even if it then raises.
    """
    if is_classifier(estimator):
        y = present_labels(y)
        array, y = _validated(estimator, X, y, reset=afresh)
        check_classification_targets(y)
    elif not afresh and _is_plain(estimator, X):
        array, y = X, None
    else:
        array, y = _validated(estimator, X, reset=afresh), None
    known = None if afresh else getattr(estimator, "_columns", None)
    estimator._columns = agreed_columns(known, columns_of(X))
    rows, _ = as_rows(array, estimator.n_features_in_, source=X, missing=missing)
    return rows, y, as_weights(sample_weight, len(rows))


def _is_plain(estimator: Any, X: Any) -> bool:
    """Whether scikit-learn's checks, which cost more than a row's score, have nothing to say."""
    return (
        type(X) is np.ndarray
        and X.dtype.kind in "fiu"
        and X.shape[1:] == (estimator.n_features_in_,)
        and len(X) > 0
        and not hasattr(estimator, "feature_names_in_")
    )


def _validated(estimator: Any, X: Any, *y: Any, reset: bool) -> Any:
    refuse_times(X)
    X = unmasked(X)
    try:
        return validate_data(estimator, X, *y, reset=reset, **_SHAPE_ONLY)
    except ValueError as error:
        if str(error).startswith(_UNREADABLE):
            table = np.atleast_1d(np.asarray(X, dtype=object))
            as_rows(X, np.size(table[0]) if reset else estimator.n_features_in_)
        raise
