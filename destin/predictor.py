"""Predictions from a trained classifier, without the time that scikit-learn takes to load."""

import os
from dataclasses import dataclass
from functools import partial
from itertools import chain
from typing import Any

import numpy as np

from destin.checks import require, whole
from destin.data import ImageFormat
from destin.progress import progress_if
from destin.readouts.protocol import Familiar
from destin.storage import model_file
from destin.training.inference import shards
from destin.training.model import Model
from destin.training.opening import images_for
from destin.training.runner import chosen_runner
from seqshrink.toolkit import conservative_rate, lowest_rate, threshold

UNFAMILIAR = 0.01  # the share of ordinary images that are called unfamiliar


@dataclass(frozen=True)
class PredictOnlyClassifier:
    """The parts of `DestinClassifier` that `destin predict` needs, under the same names."""

    _model: Model
    verbose: bool = False

    @property
    def classes_(self) -> np.ndarray:
        assert self._model.classes is not None
        return self._model.classes

    @property
    def image_format_(self) -> ImageFormat:
        return self._model.format

    @property
    def familiarity_threshold_(self) -> float:
        if not len(scores := self._held_out_scores):
            return -np.inf
        return -float(threshold(scores, self.unfamiliar_rate_))

    @property
    def unfamiliar_rate_(self) -> float:
        if not len(scores := self._held_out_scores):
            return 0.0
        return max(conservative_rate(UNFAMILIAR, len(scores)), lowest_rate(scores))

    @property
    def _held_out_scores(self) -> np.ndarray:
        if not isinstance(readout := self._model.predictor, Familiar):
            raise AttributeError("only class nodes know familiarity; use readout='qda'")
        return -readout.usual

    def predict_top(self, X: Any, k: int = 1) -> list[dict[str, Any]]:
        require("k", k, whole(1, 2**31))
        images = images_for(self._model, X)[0]
        classes, limit = self.classes_.tolist(), getattr(self, "familiarity_threshold_", None)
        function = Model.probabilities if limit is None else Model.verdicts
        records = []
        with progress_if(self.verbose) as report:
            stage = partial(report, "Predicting")
            for row in chain.from_iterable(
                shards(function, self._model, images, chosen_runner(), stage)
            ):
                best = np.argsort(-row[: len(classes)], kind="stable")[:k]
                top = [{"label": classes[i], "probability": float(row[i])} for i in best]
                records.append({**top[0], "top": top})
                if limit is not None:
                    familiarity = float(row[-1])
                    records[-1] |= {"familiarity": familiarity, "unfamiliar": familiarity < limit}
        return records


def load_predictor(
    path: str | os.PathLike[str], *, verbose: bool = False, backbone: Any = None
) -> PredictOnlyClassifier:
    """Open a saved classifier for prediction alone, in less time and memory than `load` takes.

    Parameters
    ----------
    path : A file that `DestinClassifier.save` or `destin train` wrote.
    verbose : Show a progress bar, on standard error.
    backbone : Where the weights of the model's backbone are now: a name, a path or a module.

    Returns
    -------
    An object with the `classes_`, `image_format_`, `familiarity_threshold_`, `unfamiliar_rate_`
    and `predict_top` of `DestinClassifier`.
    """
    model = model_file.read_predictor(path)
    if model.classes is None:
        raise no_classes(path)
    if backbone is not None and not model.is_pretrained:
        raise no_backbone()
    return PredictOnlyClassifier(model.with_backbone_at(backbone), verbose)


def no_backbone() -> ValueError:
    return ValueError("a backbone cannot go with a model that learned without one")


def no_classes(path: str | os.PathLike[str]) -> ValueError:
    return ValueError(
        f"{path} learned without labels, so it has no classes; export its beliefs with "
        "destin features, or give it labels with destin train --from"
    )
