"""The names of a data frame's columns, which say which pixel is which."""

import warnings
from typing import Any

import numpy as np

from destin.data.text import listing


def column_names(X: Any) -> np.ndarray | None:
    """As in scikit-learn, only a frame whose columns are all named by text has names."""
    names = list(getattr(X, "columns", ()))
    return np.array(names, object) if names and all(isinstance(n, str) for n in names) else None


def check_columns(X: Any, known: np.ndarray | None) -> None:
    """Refuse a frame with the `known` columns in another order, or with only some of them."""
    names = column_names(X)
    if names is None or known is None or np.array_equal(names, known):
        return
    unseen, missing = sorted({*names} - {*known}), sorted({*known} - {*names})
    if len(unseen) == len(names):
        warnings.warn(
            f"the model learned from the columns {listing(known.tolist())}, and X has "
            f"{listing(names.tolist())}; they are read by position",
            stacklevel=4,
        )
        return
    causes = [f"unseen at fit time: {listing(unseen)}"] if unseen else []
    causes += [f"seen at fit time, yet now missing: {listing(missing)}"] if missing else []
    raise ValueError(
        "The feature names should match those that were passed during fit. Feature names "
        f"{'; '.join(causes) or 'must be in the same order as they were in fit'}. "
        "Select them with X[model.feature_names_in_]."
    )
