"""What the transformer and the classifier share."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import asdict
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
from sklearn.utils.validation import check_is_fitted

from destin.data import Images, as_images
from destin.hierarchy.network import Network
from destin.hierarchy.presets import design_for, layer_specs
from destin.hierarchy.spec import Design, LayerSpec
from destin.storage import model_file
from destin.training.model import Model
from destin.training.steps import Run, lesson_for, train
from destin.training.streams import Learner, Live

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
        model_file.write(path, model_file.Saved(kind, settings, self._learner, self._live))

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
