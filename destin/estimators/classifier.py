"""A hierarchy with a read-out, as a scikit-learn classifier."""

import os
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import ClassifierMixin
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from destin.data import Images, Split, check_labels
from destin.estimators.base import Layers, Seed, Size, _Hierarchy
from destin.estimators.columns import check_columns, column_names
from destin.predictor import PredictOnlyClassifier
from destin.readouts import READOUTS
from destin.training.inference import seen_share
from destin.training.model import Model
from destin.training.opening import images_for
from destin.training.runner import Runner, chosen_runner
from destin.training.screening import Reference, screened, warn_of
from destin.training.steps import check_readout, with_classes
from destin.training.streams import Learner


class DestinClassifier(ClassifierMixin, _Hierarchy):
    """A `Destin` hierarchy with a read-out on its beliefs. Only the read-out sees the labels.

    Parameters
    ----------
    preset, covariance, inverse, random_state, layers, max_images, size, verbose : as for `Destin`
    landmarks : Nonlinear units of the read-out; 0 makes it linear. None is the preset's.
    augment : "mirror" averages each image with its left-right mirror image in the read-out, in
        training and in prediction. It suits photographs, and not writing. None is the preset's:
        "photo" mirrors, and "none" switches that off.
    readout : "ridge", a regression on the beliefs, or "qda", one Gaussian node for each class.
        `covariance` applies to those class nodes too, and they give `score_samples`.
    class_weight : "balanced", or a dict from labels to weights. A weight multiplies its class's
        probability; "balanced" divides it by the class's count of labels so far.
    backbone : As for `Destin`. The ridge read-out is then linear, whatever `landmarks` is.
    screen : Leave out and name the training images that are blank, noise, or far lighter or darker
        than the rest of their class.

    Attributes
    ----------
    classes_ : The labels, sorted.
    suspects_ : The places, in the last batch, of the images that `screen` left out.

    References
    ----------
    Friedman (1989), "Regularized discriminant analysis", for the class nodes. Hayes and Kanan
    (2020), "Lifelong machine learning with deep streaming linear discriminant analysis".

    Examples
    --------
    >>> from sklearn.datasets import load_digits
    >>> digits = load_digits()
    >>> model = DestinClassifier(preset="small").fit(digits.images[:300], digits.target[:300])
    >>> model.predict(digits.images[300:305]).tolist()
    [7, 3, 5, 1, 0]
    """

    # Pickles from earlier releases lack these settings.
    readout: str = "ridge"
    class_weight: str | Mapping[Any, float] | None = None
    screen: bool = True
    suspects_: np.ndarray

    def __init__(
        self,
        preset: str = "default",
        covariance: str = "shrinkage",
        inverse: str = "exact",
        random_state: Seed = 0,
        *,
        layers: Layers = None,
        max_images: int | None = None,
        landmarks: int | None = None,
        augment: str | None = None,
        size: Size = None,
        verbose: bool = False,
        readout: str = "ridge",
        class_weight: str | Mapping[Any, float] | None = None,
        backbone: Any = None,
        screen: bool = True,
    ) -> None:
        super().__init__(
            preset,
            covariance,
            inverse,
            random_state,
            layers=layers,
            max_images=max_images,
            size=size,
            verbose=verbose,
            backbone=backbone,
        )
        self.landmarks = landmarks
        self.augment = augment
        self.readout = readout
        self.class_weight = class_weight
        self.screen = screen

    def fit(self, X: Any, y: Any = None, *, unlabelled: Any = None) -> Self:
        """Learn afresh. `unlabelled` are more images for the hierarchy.

        y may be left out when X is a torch data set that carries its labels.
        """
        learner, images, carried = self._started(X)
        labels, extra = _labels(X, y, carried, len(images)), None
        if unlabelled is not None:
            check_columns(unlabelled, column_names(X))
            extra = images_for(learner.model, unlabelled, self.size)[0]
        with self._screening(X, images, labels, None, chosen_runner()) as kept:
            return self._fit(X, learner.model, *kept, extra)

    def fit_more(self, X: Any, y: Any = None, *, unlabelled: Any = None) -> Self:
        """`partial_fit` for a whole data set, which heeds `use_dask` and `use_checkpoint`."""
        images, carried = self._opened(X)
        labels = _labels(X, y, carried, len(images), self._model.classes)
        extra = None if unlabelled is None else self._opened(unlabelled)[0]
        with self._screening(X, images, labels, self._reference, chosen_runner()) as kept:
            return self._learn(self._model, *kept, extra)

    def partial_fit(self, X: Any, y: Any = None, classes: ArrayLike | None = None) -> Self:
        """Learn from one more batch. New classes may appear at any time; `classes` is optional.

        The hierarchy learns from the first `max_images` images of the stream, or during `fit`.
        After that it is fixed, and the read-out goes on learning without forgetting.
        """
        learner, images, carried = self._resumed(X)
        labels = _labels(X, y, carried, len(images), learner.model.classes)
        if classes is not None:
            with warnings.catch_warnings():  # that so many distinct labels look like a regression
                warnings.filterwarnings("ignore", "The number of unique classes")
                announced = check_labels(classes, len(np.atleast_1d(classes)))
            if len(unknown := np.setdiff1d(labels, announced)):
                raise ValueError(f"y holds labels that are not in classes: {unknown[:5].tolist()}")
            check_readout(learner.model, announced)
            learner = replace(learner, model=with_classes(learner.model, announced))
        with self._screening(X, images, labels, self._reference, Runner()) as kept:
            return self._feed(X, learner, *kept)

    @contextmanager
    def _screening(
        self, X: Any, images: Images, labels: np.ndarray, known: Reference | None, runner: Runner
    ) -> Iterator[tuple[Images, np.ndarray]]:
        """Give the images and labels to learn from, and note the others once that has succeeded."""
        suspects = np.zeros(0, np.intp)
        if self.screen:
            suspects, known = screened(images, labels, known, runner)
        if len(suspects):
            warn_of(suspects, X.names if isinstance(X, Split) else None)
            kept = np.delete(np.arange(len(images)), suspects)
            images, labels = images.take(kept), labels[kept]
        yield images, labels
        self.suspects_, self._reference = suspects, known

    def predict_proba(self, X: Any) -> np.ndarray:
        """Calibrated probabilities.

        Returns
        -------
        Float64 (n, classes), in the order of `classes_`.
        """
        return self._applied(Model.probabilities, X)

    def predict(self, X: Any) -> np.ndarray:
        """The most probable of `classes_` for each image."""
        best = self.predict_proba(X).argmax(axis=1)
        return self.classes_[best]

    def score(self, X: Any, y: Any = None, sample_weight: ArrayLike | None = None) -> float:
        """The accuracy. y may be left out as in `fit`."""
        images, carried = self._opened(X)
        labels = _labels(X, y, carried, len(images), self.classes_)
        return super().score(images, labels, sample_weight)

    def predict_top(self, X: Any, k: int = 1) -> list[dict[str, Any]]:
        """All that `destin predict` says of each image, in one pass.

        Returns
        -------
        A dict for each image: `label` and `probability`; `top`, which lists those two for the `k`
        most probable classes; and with class nodes, `familiarity` and `unfamiliar`.
        """
        return PredictOnlyClassifier(self._model, self.verbose).predict_top(self._opened(X)[0], k)

    def seen_share(self, X: Any) -> float:
        """A rough estimate of the share of X that was trained on. NaN if saved as predict-only."""
        return seen_share(self._model, self._opened(X)[0])

    @property
    def familiarity_threshold_(self) -> float:
        """The `score_samples` below which `unfamiliar_rate_` of ordinary images fall."""
        return PredictOnlyClassifier(self._model).familiarity_threshold_

    @property
    def unfamiliar_rate_(self) -> float:
        """About 0.01, or the lowest rate that fewer than 99 held-out images allow; 0 with none."""
        return PredictOnlyClassifier(self._model).unfamiliar_rate_

    @property
    def n_distinct_(self) -> int:
        """The labelled images so far, with copies and near copies counted once.

        Beyond a thousand or two it is an estimate. A predict-only model does not know it.
        """
        if (statistics := self._model.statistics) is None:
            raise AttributeError("a predict-only model does not keep n_distinct_")
        return statistics.distinct_count

    def _knows_familiarity(self) -> bool:
        name = self._current_design().readout if self.__sklearn_is_fitted__() else self.readout
        if not (name in READOUTS and READOUTS[name].knows_familiarity):
            raise AttributeError(f"readout={name!r} gives no score_samples; use readout='qda'")
        return True

    @available_if(_knows_familiarity)
    def score_samples(self, X: Any) -> np.ndarray:
        """How familiar each image is, for class nodes.

        Returns
        -------
        Minus an anomaly score, (n,): about −1 for an image like the training images.
        """
        return self._applied(Model.verdicts, X)[:, -1]

    def save(self, path: str | os.PathLike[str], *, predict_only: bool = False) -> None:
        """Write one file that `destin.load` reads. An old file is replaced only by a whole one.

        With `predict_only` the file is much smaller and holds no image, but cannot go on learning.
        """
        check_is_fitted(self)
        self._write(
            path, Learner(replace(self._model, statistics=None)) if predict_only else self._learner
        )


def _labels(
    X: Any, y: Any, carried: np.ndarray | None, count: int, known: np.ndarray | None = None
) -> np.ndarray:
    """y, or else the labels that X carried. A reader has checked those of its splits."""
    if y is None and carried is None:
        raise ValueError("DestinClassifier requires y to be passed, but the target y is None")
    if y is None and carried is not None and isinstance(X, Split):
        return carried
    return check_labels(carried if y is None else y, count, known)
