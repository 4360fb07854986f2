"""A hierarchy with a read-out, as a scikit-learn classifier."""

import warnings
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import (
    ClassifierMixin,
)
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import assert_all_finite, check_is_fitted, column_or_1d

from destin.data import as_images
from destin.estimators.base import Layers, Seed, _Hierarchy
from destin.training.steps import Run, with_classes


class DestinClassifier(ClassifierMixin, _Hierarchy):
    """A `Destin` hierarchy with a read-out on its beliefs. Only the read-out sees the labels.

    Parameters
    ----------
    preset, covariance, inverse, random_state, layers, max_images : as for `Destin`
    landmarks : Nonlinear units of the read-out; 0 makes it linear. None is the preset's.
    augment : "mirror" averages each image with its left-right mirror image in the read-out, in
        training and in prediction. It suits photographs, and not writing.
    """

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
    ) -> None:
        super().__init__(
            preset, covariance, inverse, random_state, layers=layers, max_images=max_images
        )
        self.landmarks = landmarks
        self.augment = augment

    def fit(self, X: Any, y: Any = None, *, unlabelled: Any = None) -> Self:
        """Learn afresh. `unlabelled` are more images for the hierarchy.

        y may be left out when X is a torch data set that carries its labels.
        """
        learner, images, carried = self._started(X)
        labels = _labels(carried if y is None else y, len(images))
        extra = None if unlabelled is None else as_images(unlabelled, like=images.format)[0]
        return self._train(learner.model, images, labels, extra, Run())

    def partial_fit(self, X: Any, y: Any = None, classes: ArrayLike | None = None) -> Self:
        """Learn from one more batch. New classes may appear at any time; `classes` is optional.

        The hierarchy learns from the first `max_images` images of the stream, or during `fit`.
        After that it is fixed, and the read-out goes on learning without forgetting.
        """
        learner, images, carried = self._resumed(X)
        labels = _labels(carried if y is None else y, len(images))
        if classes is not None:
            with warnings.catch_warnings():  # that so many distinct labels look like a regression
                warnings.filterwarnings("ignore", "The number of unique classes")
                announced = _labels(classes, len(np.atleast_1d(classes)))
            if len(unknown := np.setdiff1d(labels, announced)):
                raise ValueError(f"y holds labels that are not in classes: {unknown[:5].tolist()}")
            learner = replace(learner, model=with_classes(learner.model, announced))
        return self._adopt(learner.fed(images, labels), getattr(self, "_live", None))

    def predict_proba(self, X: Any) -> np.ndarray:
        """The probability of each of `classes_`, (n, classes)."""
        images = self._images(X)
        return self._model.probabilities(images)

    def predict(self, X: Any) -> np.ndarray:
        best = self.predict_proba(X).argmax(axis=1)
        return self.classes_[best]

    def score(self, X: Any, y: Any = None, sample_weight: ArrayLike | None = None) -> float:
        """The accuracy. y may be left out as in `fit`."""
        check_is_fitted(self)
        images, carried = as_images(X, like=self._learner.model.format)
        return super().score(
            images, _labels(carried if y is None else y, len(images)), sample_weight
        )


def _labels(y: Any, count: int) -> np.ndarray:
    if y is None:
        raise ValueError("DestinClassifier requires y to be passed, but the target y is None")
    labels = column_or_1d(np.asarray(y), warn=True)  # scikit-learn turns some pandas types to float
    assert_all_finite(labels, input_name="y")
    check_classification_targets(labels)
    if len(labels) != count:
        raise ValueError(f"there are {count:,} images but {len(labels):,} labels")
    return np.array(labels.tolist()) if labels.dtype == object else labels
