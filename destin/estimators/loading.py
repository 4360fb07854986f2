"""From a model file to the estimator that wrote it."""

import os
from typing import Any

from destin.estimators.classifier import DestinClassifier
from destin.estimators.transformer import Destin
from destin.storage import model_file
from destin.storage.kinds import holds_detector


def load(path: str | os.PathLike[str]) -> Any:
    """The estimator that was saved in this file. No code in a file is run.

    A damaged file, or one from a newer release, raises a ValueError that says so.

    Returns
    -------
    A `Destin`, a `DestinClassifier` or a `DestinDetector`.
    """
    if holds_detector(path):
        from destin.estimators.detector import DestinDetector

        return DestinDetector._read(path)
    saved = model_file.read(path)
    estimator = DestinClassifier() if saved.kind == "classifier" else Destin()
    estimator.set_params(**saved.settings)
    estimator._reference = saved.reference
    return estimator._adopt(saved.learner, saved.live)._named(saved.columns)
