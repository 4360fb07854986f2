"""The scikit-learn faces of a model: a transformer and a classifier."""

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from numbers import Integral
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import (
    BaseEstimator,
    ClassifierMixin,
    ClassNamePrefixFeaturesOutMixin,
    TransformerMixin,
)
from sklearn.utils import Tags, check_random_state
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import assert_all_finite, check_is_fitted, column_or_1d

from destin import storage
from destin.data import Images, as_images
from destin.model import Model
from destin.network import Network
from destin.online import Learner, Live
from destin.presets import design_for, layer_specs
from destin.spec import Design, LayerSpec
from destin.training import Run, lesson_for, train, with_classes

Layers = Sequence[LayerSpec | Mapping[str, Any]] | None
Seed = int | np.random.RandomState | None


class _Hierarchy(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):
    """What both estimators share. All that is learned lives in `_learner` and `_live`."""

    _learner: Learner
    _live: Live

    def __init__(
        self,
        preset: str = "default",
        covariance: str = "shrinkage",
        inverse: str = "exact",
        random_state: Seed = 0,
        *,
        layers: Layers = None,
        max_images: int | None = None,
    ) -> None:
        self.preset = preset
        self.covariance = covariance
        self.inverse = inverse
        self.random_state = random_state
        self.layers = layers
        self.max_images = max_images

    def transform(self, X: Any) -> np.ndarray:
        """The pooled beliefs of all layers, as float32 (n, features). A clip gives its last."""
        images = self._images(X)
        return self._model.features(images)

    def patch_log_likelihood(self, X: Any) -> float:
        """The mean log-density of the first layer's patches under its mixture of centroids.

        It is comparable between models whose first layers normalise and project patches alike.
        """
        images = self._images(X)
        return self._model.log_likelihood(images)

    def step(self, frame: ArrayLike, *, learn: bool = False) -> np.ndarray:
        """Feed the next frame, (h, w) or (h, w, channels), and return the current features.

        They equal `transform` of the clip so far. Call `reset` between clips. With `learn`, the
        centroids follow the stream too.
        """
        if learn and isinstance(self, ClassifierMixin):
            raise ValueError("a classifier's hierarchy is fixed; use Destin to learn from frames")
        fitted = not learn or self.__sklearn_is_fitted__()
        if not (self._model.network.design if fitted else self._design()).clips:
            raise ValueError("step needs a model of clips, such as preset='video'")
        self._check_frame(np.shape(frame), fitted)
        clip = np.asarray(frame)[None, None]
        learner, images, _ = self._resumed(clip)
        live = self._live if fitted else Live()
        live, learner, features = live.advanced(learner, images.read([0])[0, 0], learn)
        self._adopt(learner, live)
        return features

    def reset(self) -> Self:
        """End the clip that `step` was fed, so that the next frame starts a new one."""
        if self.__sklearn_is_fitted__():
            self._adopt(self._live.taught(self._learner), Live())
        return self

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one file that `destin.load` reads. An old file is replaced only by a whole one."""
        check_is_fitted(self)
        settings = self.get_params(deep=False)
        if self.layers is not None:
            settings["layers"] = [asdict(spec) for spec in layer_specs(self.layers)]
        if isinstance(self.random_state, np.random.RandomState):
            settings["random_state"] = self._learner.model.network.seed
        kind = "classifier" if isinstance(self, ClassifierMixin) else "transformer"
        storage.write(path, storage.Saved(kind, settings, self._learner, self._live))

    @property
    def layers_(self) -> list[LayerSpec]:
        """The layers in use. Change them with `dataclasses.replace` and pass them as `layers`."""
        check_is_fitted(self)
        return list(self._learner.model.network.design.layers)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_learner")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = True
        tags.transformer_tags.preserves_dtype = ["float32"]
        return tags

    @property
    def _model(self) -> Model:
        check_is_fitted(self)
        return self._learner.current

    @property
    def _n_features_out(self) -> int:
        return sum(self._learner.model.network.blocks)

    def _design(self) -> Design:
        settings = self.get_params(deep=False)
        del settings["random_state"]
        return design_for(**settings)

    def _images(self, X: Any) -> Images:
        check_is_fitted(self)
        return as_images(X, like=self._learner.model.format)[0]

    def _check_frame(self, shape: tuple[int, ...], fitted: bool) -> None:
        size = self._learner.model.format.shape[-3:] if fitted else None
        if size is None and len(shape) not in (2, 3):
            raise ValueError(f"expected one frame of shape (h, w) or (h, w, channels), got {shape}")
        if size is not None and size not in (shape, (*shape, 1)):
            expected = size[:2] if size[2] == 1 else size
            raise ValueError(f"expected one frame of shape {expected}, got {shape}")

    def _started(self, X: Any) -> tuple[Learner, Images, np.ndarray | None]:
        """A learner that knows nothing, the images in X, and any labels that came with them."""
        design, seed = self._design(), self.random_state
        generator = check_random_state(seed)
        number = int(seed) if isinstance(seed, Integral) else int(generator.randint(2**31))
        images, labels = as_images(X, clips=design.clips)
        network = Network.blank(design, images.shape, number)
        return Learner(Model(images.format, network)), images, labels

    def _resumed(self, X: Any) -> tuple[Learner, Images, np.ndarray | None]:
        """As `_started`, but going on from what has been learned."""
        if not self.__sklearn_is_fitted__():
            return self._started(X)
        return self._learner, *as_images(X, like=self._learner.model.format)

    def _train(
        self,
        model: Model,
        images: Images,
        labels: np.ndarray | None,
        extra: Images | None,
        run: Run,
    ) -> Self:
        """Teach `model` a whole data set, and make the result this estimator's."""
        return self._adopt(Learner(train(model, lesson_for(model, images, labels, extra), run)))

    def _adopt(self, learner: Learner, live: Live | None = None) -> Self:
        self._learner, self._live = learner, live or Live()
        self.n_features_in_ = int(np.prod(learner.model.format.shape))
        if learner.model.classes is not None:
            self.classes_ = learner.model.classes
        return self


class Destin(_Hierarchy):
    """A DeSTIN-style hierarchy that turns images into beliefs, and learns without labels.

    Images are (n, h, w), (n, h, w, channels) or flat rows; torch data sets work too. With
    preset="video" the second axis is time.

    Parameters
    ----------
    preset : "small", "default", "large", "classic" or "video"
    covariance : "shrinkage", "diagonal", "sample" (full, with a ridge only) or "kmeans"
    inverse : "exact", or the paper's "approx1" or "approx2"
    random_state : int, RandomState or None
    layers : list of LayerSpec, or of dicts of their fields, in place of the preset's layers
    max_images : `fit` teaches the hierarchy a random sample of this size. None is the preset's.
    """

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn afresh, in one pass over a shuffled sample of at most `max_images` images."""
        learner, images, _ = self._started(X)
        return self._train(learner.model, images, None, None, Run())

    def partial_fit(self, X: Any, y: Any = None) -> Self:
        """Learn from all of these images. How a stream is cut into batches makes no difference."""
        learner, images, _ = self._resumed(X)
        return self._adopt(learner.fed(images, None), getattr(self, "_live", None))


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


def load(path: str | os.PathLike[str]) -> Any:
    """The `Destin` or `DestinClassifier` that was saved in this file. No code in a file is run.

    A damaged file, or one from a newer release, raises a ValueError that says so.
    """
    saved = storage.read(path)
    estimator = DestinClassifier() if saved.kind == "classifier" else Destin()
    return estimator.set_params(**saved.settings)._adopt(saved.learner, saved.live)


def _labels(y: Any, count: int) -> np.ndarray:
    if y is None:
        raise ValueError("DestinClassifier requires y to be passed, but the target y is None")
    labels = column_or_1d(np.asarray(y), warn=True)  # scikit-learn turns some pandas types to float
    assert_all_finite(labels, input_name="y")
    check_classification_targets(labels)
    if len(labels) != count:
        raise ValueError(f"there are {count:,} images but {len(labels):,} labels")
    return np.array(labels.tolist()) if labels.dtype == object else labels
