"""A pickle holds the same versioned state as a file, so that it names no inner class."""

from typing import Any

from sklearn.base import BaseEstimator

from destin.storage import model_file
from destin.training.streams import Learner, Live


class Pickled(BaseEstimator):
    """Parameters and other attributes are pickled as they are.

    Pickles of earlier releases hold `_learner` and `_live` themselves, and still open.
    """

    _learner: Learner
    _live: Live

    def __getstate__(self) -> dict[str, Any]:
        state = dict(super().__getstate__())
        if "_learner" in state:
            learned = model_file.learned_tree(state.pop("_learner"), state.pop("_live"))
            state["_saved"] = model_file.VERSION, learned
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        if "_saved" in state:
            state["_learner"], state["_live"] = model_file.unpickled(*state.pop("_saved"))
        super().__setstate__(state)
