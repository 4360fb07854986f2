"""What the transformer and the classifier share."""

import os
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict, replace
from functools import partial
from numbers import Integral
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import (
    ClassifierMixin,
    ClassNamePrefixFeaturesOutMixin,
    TransformerMixin,
)
from sklearn.utils import Tags, check_random_state
from sklearn.utils.validation import check_is_fitted

from destin.checks import FLAG, require
from destin.data import ImageFormat, Images
from destin.data.options import check_size
from destin.estimators.checkpointing import chosen_checkpoints, resumed_file
from destin.estimators.columns import check_columns, column_names
from destin.estimators.pickling import Pickled
from destin.estimators.summary import settings_of
from destin.hierarchy.network import Network
from destin.hierarchy.presets import design_for, layer_specs
from destin.hierarchy.spec import Design, LayerSpec
from destin.predictor import no_backbone
from destin.progress import progress_if
from destin.readouts import class_weights, readout_of
from destin.storage import model_file
from destin.storage.checkpoint import CheckpointFile, as_begun, fingerprint
from destin.training.inference import shards
from destin.training.loop import Run
from destin.training.model import Model
from destin.training.opening import Opened, having_seen, images_for, images_in, photographs_in
from destin.training.pretrained import Pretrained
from destin.training.runner import chosen_runner
from destin.training.screening import Reference
from destin.training.steps import check_mergeable, train, training_data
from destin.training.streams import Learner, Live

Layers = Sequence[LayerSpec | Mapping[str, Any]] | None
_FREE_SETTINGS = ("random_state", "size", "verbose", "screen")
# A backbone takes the place of the layers, and its features need no nonlinear units.
_WITH_BACKBONE: dict[str, Any] = {
    "preset": "small",
    "layers": None,
    "inverse": "exact",
    "landmarks": 0,
}

Size = int | tuple[int, int] | None
Seed = int | np.random.RandomState | None


def seed_number(seed: Seed) -> int:
    """The seed itself, or one drawn from a generator."""
    generator = check_random_state(seed)
    return int(seed) if isinstance(seed, Integral) else int(generator.randint(2**31))


class _Hierarchy(ClassNamePrefixFeaturesOutMixin, TransformerMixin, Pickled):
    """What both estimators share. All that is learned lives in `_learner` and `_live`."""

    # Pickles from earlier releases lack these settings.
    size: Size = None
    verbose: bool = False
    backbone: Any = None
    _reference: Reference | None = None
    _begun_with: dict[str, str] | None = None

    def __init__(
        self,
        preset: str = "default",
        covariance: str = "shrinkage",
        inverse: str = "exact",
        random_state: Seed = 0,
        *,
        layers: Layers = None,
        max_images: int | None = None,
        size: Size = None,
        verbose: bool = False,
        backbone: Any = None,
    ) -> None:
        self.preset = preset
        self.covariance = covariance
        self.inverse = inverse
        self.random_state = random_state
        self.layers = layers
        self.max_images = max_images
        self.size = size
        self.verbose = verbose
        self.backbone = backbone

    def transform(self, X: Any) -> np.ndarray:
        """Describe images by their features.

        Returns
        -------
        Float32 (n, features): the pooled beliefs of all layers, which for a clip are its last, or
        else the backbone's embeddings.
        """
        return self._applied(Model.features, X)

    def transform_batches(self, X: Any) -> Iterator[np.ndarray]:
        """The rows of `transform`, about a thousand at a time, for sets too large to hold."""
        return self._batches(Model.features, X, self._model.hierarchy_alone())

    def patch_log_likelihood(self, X: Any) -> float:
        """The mean log-density of the first layer's patches under its mixture of centroids.

        It is comparable between models whose first layers normalise and project patches alike.
        """
        images = self._opened(X)[0]
        return self._model.log_likelihood(images)

    def step(self, frame: ArrayLike, *, learn: bool = False) -> np.ndarray:
        """Feed the next frame, (h, w) or (h, w, channels), and return the current features.

        They equal `transform` of the clip so far. Call `reset` between clips. With `learn`, the
        centroids follow the stream too.
        """
        if learn and isinstance(self, ClassifierMixin):
            raise ValueError("a classifier's hierarchy is fixed; use Destin to learn from frames")
        fitted = not learn or self.__sklearn_is_fitted__()
        if fitted:
            check_is_fitted(self)
        if not self.reads_clips:
            raise ValueError("step needs a model of clips, such as preset='video'")
        self._check_frame(np.shape(frame), fitted)
        clip = np.asanyarray(frame)[None, None]
        learner, images, _ = self._resumed(clip) if learn else (self._learner, *self._opened(clip))
        live = self._live if fitted else Live()
        live, learner, features = live.advanced(learner, images.read([0])[0, 0], learn)
        self._adopt(learner, live)
        return features

    def reset(self) -> Self:
        """End the clip that `step` was fed, so that the next frame starts a new one."""
        if self.__sklearn_is_fitted__():
            self._adopt(self._live.flushed(self._learner), Live())
        return self

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one file that `destin.load` reads. An old file is replaced only by a whole one."""
        check_is_fitted(self)
        self._write(path, self._learner)

    def _write(self, path: str | os.PathLike[str], learner: Learner) -> None:
        settings = self.get_params(deep=False) | {"verbose": bool(self.verbose)}
        if self.layers is not None:
            settings["layers"] = [asdict(spec) for spec in layer_specs(self.layers)]
        if isinstance(self.random_state, np.random.RandomState):
            settings["random_state"] = learner.model.network.seed
        if "class_weight" in settings:
            settings["class_weight"] = class_weights.checked(settings["class_weight"])
        settings["backbone"] = None
        if isinstance(network := self._located(learner.model).network, Pretrained):
            settings["backbone"] = network.backbone.name if network.backbone.is_named else None
        kind = "classifier" if isinstance(self, ClassifierMixin) else "transformer"
        columns = None if self._columns is None else self._columns.astype(str)
        reference = None if learner.model.predict_only else self._reference
        saved = model_file.Saved(kind, settings, learner, self._live, columns, reference)
        model_file.write(path, saved)

    @property
    def layers_(self) -> list[LayerSpec]:
        """The layers in use. Change them with `dataclasses.replace` and pass them as `layers`."""
        check_is_fitted(self)
        return [layer.spec for layer in self._learner.model.network.layers]

    @property
    def image_format_(self) -> ImageFormat:
        """The size, channels and range of the training images, to which others are brought."""
        check_is_fitted(self)
        return self._learner.model.format

    def summary(self) -> dict[str, str]:
        """What `destin inspect` prints: the settings, and what has been learned."""
        preset = self.preset + ("" if self.layers is None else ", with other layers")
        return ({} if self._model.is_pretrained else {"preset": preset}) | settings_of(self._model)

    def check(self, *, dask: bool = False) -> Self:
        """Raise now the errors that the settings would cause in `fit`, on `dask` or not."""
        design = self._current_design()
        if dask:
            check_mergeable(design)
        if not self.__sklearn_is_fitted__():
            self._pretrained(design, 0)
        elif isinstance(network := self._located(self._learner.model).network, Pretrained):
            network.backbone.load()
        elif self.backbone is not None:
            raise no_backbone()
        return self

    @property
    def reads_clips(self) -> bool:
        """Whether the second axis of X is time."""
        return self._current_design().clips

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
        return self._located(self._learner.current)

    @property
    def _n_features_out(self) -> int:
        return sum(self._learner.model.network.blocks)

    @property
    def _columns(self) -> np.ndarray | None:
        return getattr(self, "feature_names_in_", None)

    def _located(self, model: Model) -> Model:
        """`set_params(backbone=...)` tells a fitted model where its weights are now."""
        return model.with_backbone_at(self.backbone)

    def _design(self) -> Design:
        settings = self.get_params(deep=False)
        check_size(settings["size"])
        require("screen", settings.get("screen", True), FLAG)
        settings = {k: v for k, v in settings.items() if k not in (*_FREE_SETTINGS, "backbone")}
        settings["class_weight"] = class_weights.checked(settings.get("class_weight"))
        design = design_for(**settings)
        readout_of(design)
        if self.backbone is None:
            return design
        if design.clips:
            raise ValueError(f"a backbone reads still images, and preset={self.preset!r} clips")
        return design_for(**settings | _WITH_BACKBONE)

    def _pretrained(self, design: Design, seed: int) -> Pretrained | None:
        if self.backbone is None:
            return None
        return Pretrained.of(design, seed, self.backbone, check_size(self.size))

    def _current_design(self) -> Design:
        fitted = self.__sklearn_is_fitted__()
        return self._learner.model.network.design if fitted else self._design()

    def _fixed_settings(self) -> dict[str, str]:
        """The settings that a model keeps from its start, as text that later edits cannot reach."""
        settings = self.get_params(deep=False)
        if self.__sklearn_is_fitted__() and self._learner.model.is_pretrained:
            del settings["backbone"]  # it may move
        return {name: repr(value) for name, value in settings.items() if name not in _FREE_SETTINGS}

    def _opened(self, X: Any) -> Opened:
        """More images for the fitted model, and any labels that came with them."""
        check_is_fitted(self)
        check_columns(X, self._columns)
        return images_for(self._learner.model, X, self.size)

    def _batches(
        self, function: Callable[[Model, Images], np.ndarray], X: Any, model: Model
    ) -> Iterator[np.ndarray]:
        """function(model, images), with a progress bar and on a cluster if they were asked for."""
        images = self._opened(X)[0]
        with progress_if(self.verbose) as report:
            stage = partial(report, "Reading the images")
            yield from shards(function, model, images, chosen_runner(), stage)

    def _applied(self, function: Callable[[Model, Images], np.ndarray], X: Any) -> np.ndarray:
        if self.verbose or chosen_runner().remote:
            return np.concatenate(list(self._batches(function, X, self._model)))
        return function(self._model, self._opened(X)[0])

    def _check_frame(self, shape: tuple[int, ...], fitted: bool) -> None:
        size = self._learner.model.format.shape[-3:] if fitted else None
        if size is None and len(shape) not in (2, 3):
            raise ValueError(f"expected one frame of shape (h, w) or (h, w, channels), got {shape}")
        if size is not None and size not in (shape, (*shape, 1)):
            expected = size[:2] if size[2] == 1 else size
            raise ValueError(f"expected one frame of shape {expected}, got {shape}")

    def _started(self, X: Any) -> tuple[Learner, Images, np.ndarray | None]:
        """A learner that knows nothing, the images in X, and any labels that came with them."""
        design, number = self._design(), seed_number(self.random_state)
        network: Network | None = self._pretrained(design, number)
        if isinstance(network, Pretrained):
            images, labels = photographs_in(X, network)
        else:
            images, labels = images_in(X, clips=design.clips, size=self.size)
            network = Network.blank(design, images.shape, number)
        return Learner(Model(images.format, network)), images, labels

    def _resumed(self, X: Any) -> tuple[Learner, Images, np.ndarray | None]:
        """As `_started`, but going on from what has been learned."""
        if not self.__sklearn_is_fitted__():
            return self._started(X)
        settings = self._fixed_settings()
        begun = self._begun_with or {}
        if changed := [name for name, value in settings.items() if begun.get(name, value) != value]:
            warnings.warn(
                f"{changed[0]} was changed after the model began to learn, and has no effect on "
                "it; call fit to start afresh with the new value",
                stacklevel=3,
            )
        learner = self._learner
        if learner.model.is_pretrained:
            learner = Learner(self._located(learner.model))
        return learner, *self._opened(X)

    def _fit(
        self, X: Any, model: Model, images: Images, labels: np.ndarray | None, extra: Images | None
    ) -> Self:
        self._learn(model, images, labels, extra)._begun_with = self._fixed_settings()
        return self._named(column_names(X))

    def _learn(
        self, model: Model, images: Images, labels: np.ndarray | None, extra: Images | None
    ) -> Self:
        """`_train`, with the cluster and the checkpoint of any enclosing blocks."""
        if (out := resumed_file()) and not model.network.seen:
            model = as_begun(model, self.preset, out)
        identify = partial(fingerprint, model, images, labels, extra)
        file = chosen_checkpoints(lambda out, resume: CheckpointFile(out, identify, resume))
        with progress_if(self.verbose) as report:
            return self._train(model, images, labels, extra, Run(chosen_runner(), report, file))

    def _feed(self, X: Any, learner: Learner, images: Images, labels: np.ndarray | None) -> Self:
        """Go on with one batch of a stream."""
        columns = self._columns if self.__sklearn_is_fitted__() else column_names(X)
        with progress_if(self.verbose) as report:
            learner = learner.updated(images, labels, partial(report, "Learning"))
        learner = replace(learner, model=having_seen(learner.model, images))
        return self._adopt(learner, getattr(self, "_live", None))._named(columns)

    def _named(self, columns: np.ndarray | None) -> Self:
        self.__dict__.pop("feature_names_in_", None)
        if columns is not None:
            self.feature_names_in_ = columns.astype(object)
        return self

    def _train(
        self,
        model: Model,
        images: Images,
        labels: np.ndarray | None,
        extra: Images | None,
        run: Run,
    ) -> Self:
        """Fit `model` to a whole data set, and make the result this estimator's."""
        trained = train(model, training_data(model, images, labels, extra), run)
        is_more = model.network.seen or model.encoder  # else its format was measured on these
        return self._adopt(Learner(having_seen(trained, images) if is_more else trained))

    def _adopt(self, learner: Learner, live: Live | None = None) -> Self:
        is_new = not self.__sklearn_is_fitted__()
        self._learner, self._live = learner, live or Live()
        if is_new:
            self._begun_with = self._fixed_settings()
        self.n_features_in_ = int(np.prod(learner.model.format.shape))
        if learner.model.classes is not None:
            self.classes_ = learner.model.classes
        return self
