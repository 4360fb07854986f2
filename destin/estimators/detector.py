"""Defect detection, as a scikit-learn outlier detector."""

import os
import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, OutlierMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from destin.backbones import Backbone
from destin.checks import require
from destin.data import ImageFormat
from destin.data.text import counted
from destin.detection import notes, operating_point
from destin.detection.config import DetectorConfig
from destin.detection.findings import Finding
from destin.detection.fitted import FittedDetector
from destin.detection.learning import Start, learn
from destin.detection.scored import ScoredImage
from destin.estimators.base import Seed, seed_number
from destin.estimators.checkpointing import chosen_checkpoints
from destin.estimators.detector_inputs import RULES, SAVED_RULES, Batch, region_of
from destin.progress import progress_if
from destin.storage import detector_file, old_detectors
from destin.storage.detector_tree import detector_tree
from destin.training.loop import Run


class DestinDetector(OutlierMixin, BaseEstimator):
    """Finds and locates defects in photographs, after learning from good ones alone.

    Use it when you have from one to thousands of photographs of one kind of good part or surface.
    Images are arrays (n, h, w) or (n, h, w, channels), or a list of arrays, PIL images or paths of
    any sizes. Memory does not grow with their number.

    Parameters
    ----------
    covariance : "shrinkage", or the baselines "diagonal", "sample" and "kmeans".
    backbone : A pretrained network whose maps are used beside the detector's own features: a name
        such as "timm/resnet18.a1_in1k", "torchvision/resnet18" or "facebook/dinov2-small", a file
        or folder of weights, or a torch module. It needs timm, torchvision or transformers.
    size : Images are resized to about size × size pixels, in their usual proportions.
    false_alarm_rate : The share of good images that may be flagged. A rate of 1/n needs n − 1
        images. It can be changed with `set_params` after fitting.
    random_state : Seeds the centroids.
    verbose : Show a progress bar, on standard error.
    align : "auto" undoes shifts of a part, and turns if the training images turn; it leaves
        textures alone. "shift" and "rigid" undo any such move, and "none" undoes nothing.
    region : A Boolean array or the path of a mask, over the photograph: True is inspected.
    threshold : An anomaly score that overrides `false_alarm_rate`, also after fitting.
    screen : Leave out training images that look defective, and count near copies as one.
    tile : Also see photographs of about two megapixels or more in tiles, with finer cells.

    Attributes
    ----------
    offset_ : The threshold: an image whose `score_samples` is below it is flagged.
    held_out_scores_ : The `score_samples` of good images, by nodes that had not seen them.
    suspects_ : The places of the images in the last batch that were left out as defective.
    n_samples_seen_, n_distinct_ : The number of good images so far, with and without copies.

    References
    ----------
    Defard, Setkov, Loesch and Audigier (2021), PaDiM: a Gaussian for each place of an image.
    Arel, Rose and Coop (2009), DeSTIN: parents that model their children's beliefs.

    Examples
    --------
    >>> import numpy as np
    >>> X = np.random.default_rng(0).normal(0.5, 0.05, (42, 48, 48))
    >>> X[-1, 30, 8:24] = 0.1  # a scratch
    >>> detector = DestinDetector(size=48, false_alarm_rate=0.05).fit(X[:40])
    >>> detector.predict(X[40:])
    array([ 1, -1])
    >>> detector.anomaly_map(X[40:]).shape
    (2, 48, 48)
    """

    _detector: FittedDetector
    _flat: int = 0  # the length of a row, if it learned from flat ones
    _rate: float  # the one for which there has been a chance to warn

    def __init__(
        self,
        covariance: str = "shrinkage",
        backbone: Any = None,
        size: int = 256,
        false_alarm_rate: float = 0.01,
        random_state: Seed = 0,
        *,
        verbose: bool = False,
        align: str = "auto",
        region: Any = None,
        threshold: float | None = None,
        screen: bool = True,
        tile: bool = True,
    ) -> None:
        self.covariance = covariance
        self.backbone = backbone
        self.size = size
        self.false_alarm_rate = false_alarm_rate
        self.random_state = random_state
        self.verbose = verbose
        self.align = align
        self.region = region
        self.threshold = threshold
        self.screen = screen
        self.tile = tile

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn afresh from good images, and set the threshold. y is not used."""
        self._check()
        batch = Batch.first(X, self.size)
        return self._fit(self._start(batch.images), batch, y, batch.row_length())

    def partial_fit(self, X: Any, y: Any = None) -> Self:
        """Add good images, such as false alarms, and update the threshold.

        The first batch fixes the features, so let it hold a few dozen typical images.
        """
        if not self.__sklearn_is_fitted__():
            return self.fit(X, y)
        self._check()
        return self._fit(self._model, self._batch(X), y, self._flat)

    def score_images(self, X: Any) -> Iterator[ScoredImage]:
        """Yield each image's anomaly `score`, `anomaly_map()`, and the `layer` that objects."""
        return self._scored(self._batch(X))

    def score_samples(self, X: Any) -> np.ndarray:
        """Minus each image's anomaly score, which is the peak of its map: high is normal."""
        return -np.array([image.score for image in self.score_images(X)])

    def decision_function(self, X: Any) -> np.ndarray:
        """`score_samples` minus `offset_`: negative for an anomalous image."""
        return self.score_samples(X) - self.offset_

    def predict(self, X: Any) -> np.ndarray:
        """+1 for a normal image, and −1 for an anomalous one."""
        return np.where(self.decision_function(X) < 0, -1, 1)

    def anomaly_map(self, X: Any) -> np.ndarray:
        """Each pixel's anomaly score, in standard deviations of good images.

        Returns
        -------
        maps : float32 (n, h, w), at the images' own size if all share one, else the detector's.
        """
        batch = self._batch(X)
        shape = batch.shared_shape()
        maps = np.empty((len(batch.images), *shape), np.float32)
        for index, image in enumerate(self._scored(batch)):
            maps[index] = image.anomaly_map(shape)
        return maps

    def inspect(self, images: Any) -> list[Finding]:
        """Judge each image, and locate its defects in its own pixels.

        Returns
        -------
        findings : For each image its `score`, `anomalous`, `anomaly_map`, `mask` and `regions`.
            Regions come worst first, with `box` (top, left, bottom, right), `area` and `score`.
        """
        threshold, held_out = -self.offset_, -self.held_out_scores_
        return [Finding.of(image, threshold, held_out) for image in self.score_images(images)]

    def calibrate(self, images: Any, defective: Any) -> operating_point.OperatingPoint:
        """Set `threshold` from labelled parts, for the most recall minus false alarms.

        Nothing is learned from them. `defective` holds True for each defective part.

        Returns
        -------
        expected : The `recall` and `false_alarm_rate` to expect, with 95% intervals. Print it.
        """
        batch = self._batch(images)
        flags = operating_point.defect_flags(defective, len(batch.images))
        scores, seen = -self.score_samples(batch.images), self.recognises(batch.images)
        point = operating_point.of_parts(scores, flags, seen, -self.held_out_scores_)
        self.threshold = point.threshold
        return point

    def recognises(self, X: Any) -> np.ndarray:
        """Which images are among the latest thousand that it was trained on."""
        return self._model.recognises(self._batch(X).images)

    def notes(self) -> list[str]:
        """What stands in the way of `false_alarm_rate`."""
        return self._notes_on_rate(self._model)

    def summary(self) -> dict[str, str]:
        """Facts about the fitted detector, as text. No backbone is loaded."""
        rate, scores = self.false_alarm_rate, counted(len(self.held_out_scores_), "held-out score")
        origin = f"for {100 * rate:.3g}% false alarms, from {scores}"
        origin = origin if self.threshold is None else "as given"
        return notes.summary(self._model) | {"threshold": f"{self.threshold_:.2f} {origin}"}

    def check(self) -> Self:
        """Raise now what scoring would raise later: a bad setting, or a missing backbone."""
        self._check()
        if self.__sklearn_is_fitted__():
            if backbone := self._model.state.extractor.backbone:
                backbone.network((self.image_format_.shape[0], self.image_format_.shape[1]))
            elif self.backbone is not None:
                raise ValueError("a backbone cannot go with a detector that learned without one")
        return self

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one file that `destin.load` reads. An old file is replaced only by a whole one."""
        detector = self._model
        self._check()
        backbone, seed = detector.state.extractor.backbone, self.random_state
        settings = self.get_params(deep=False) | {
            "backbone": backbone.name if backbone and backbone.is_named else None,
            "false_alarm_rate": float(self.false_alarm_rate),
            "threshold": None if self.threshold is None else float(self.threshold),
            "random_state": seed if isinstance(seed, Integral) else None,
            "verbose": bool(self.verbose),
            "region": None,  # the detector holds it
            "screen": bool(self.screen),
            "tile": bool(self.tile),
            "flat": self._flat,
        }
        detector_file.write(path, settings, detector)

    @property
    def threshold_(self) -> float:
        detector = self._model
        for name in ("false_alarm_rate", "threshold"):
            require(name, getattr(self, name), RULES[name])
        if self.threshold is not None:
            return float(self.threshold)
        return detector.calibration.threshold(self.false_alarm_rate)

    @property
    def offset_(self) -> float:
        offset = -self.threshold_
        for note in self.notes() if self.false_alarm_rate != self._rate else []:
            warnings.warn(note, stacklevel=2)
        return offset

    @property
    def held_out_scores_(self) -> np.ndarray:
        return -self._model.calibration.fair_scores

    @property
    def n_distinct_(self) -> int:
        return self._model.state.seen - self._model.near_copies

    @property
    def image_format_(self) -> ImageFormat:
        return self._model.state.format

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_detector")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = True
        return tags

    def __copy__(self) -> Self:
        twin = object.__new__(type(self))
        twin.__dict__ = dict(vars(self))
        return twin

    def __getstate__(self) -> dict[str, Any]:
        """The file's versioned tree stands for the detector, beside a backbone's module."""
        state = dict(super().__getstate__())
        if detector := state.pop("_detector", None):
            backbone, tree = detector.state.extractor.backbone, detector_tree(detector)
            state["_saved"] = detector_file.VERSION, tree, backbone and backbone.source
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = vars(DestinDetector()) | state
        if old := state.get("_detector"):
            backbone = old.knowledge.eye.backbone
            state["_saved"] = 1, old_detectors.tree_of(old), backbone and backbone.source
        if saved := state.pop("_saved", None):
            state["_detector"] = detector_file.restored(*saved[:2]).using(saved[2])
        super().__setstate__(state)

    @classmethod
    def _read(cls, path: str | os.PathLike[str]) -> Self:
        def check(settings: dict[str, Any]) -> None:
            for name in settings | {"flat": 0}:
                require(name, settings[name], SAVED_RULES[name])

        settings, detector = detector_file.read(path, check)
        flat, estimator = settings.pop("flat"), cls(**settings)
        estimator._flat, estimator.region = flat, detector.state.preprocessor.region
        return estimator._adopt(detector, np.empty(0, np.intp))

    @property
    def _model(self) -> FittedDetector:
        """The detector. `backbone` says where its network is now, if the user has changed that."""
        check_is_fitted(self)
        return self._detector if self.backbone is None else self._detector.using(self.backbone)

    def _check(self) -> None:
        for name, rule in RULES.items():
            require(name, getattr(self, name), rule)

    def _notes_on_rate(self, detector: FittedDetector) -> list[str]:
        return notes.on_rate(detector, self.false_alarm_rate) if self.threshold is None else []

    def _batch(self, X: Any) -> Batch:
        return Batch.like(X, self.image_format_, self._flat)

    def _start(self, images: Any) -> Start:
        shape = images.shape[0], images.shape[1]
        region = None if self.region is None else region_of(self.region, images)
        backbone = None if self.backbone is None else Backbone.of(self.backbone, shape)
        config = DetectorConfig.best_for(
            self.covariance, bool(backbone and backbone.is_transformer(shape))
        )
        return Start(
            config, backbone, seed_number(self.random_state), self.align, region, bool(self.tile)
        )

    def _fit(self, start: Start | FittedDetector, batch: Batch, y: Any, flat: int) -> Self:
        labels = batch.labels if y is None else y
        if labels is not None and len(set(map(str, np.asarray(labels).ravel()))) > 1:
            warnings.warn(
                "the images have more than one label, but all are learned as good; "
                "leave out any defective ones",
                stacklevel=3,
            )
        images, screen = batch.images, bool(self.screen)
        saving = chosen_checkpoints(
            partial(detector_file.DetectorCheckpoints, start, images, screen)
        )
        with progress_if(self.verbose) as report:
            run = Run(progress=report, checkpoints=saving)
            outcome = learn(start, images, self.false_alarm_rate, screen, run)
        # A warning that is an error must leave the estimator as it was, so it comes first.
        for note in (
            *self._notes_on_rate(outcome.detector),
            *notes.on_batch(outcome, len(images), list(map(batch.name, outcome.suspects))),
        ):
            warnings.warn(note, stacklevel=3)
        self._flat = flat
        return self._adopt(outcome.detector, outcome.suspects)

    def _adopt(self, detector: FittedDetector, suspects: np.ndarray) -> Self:
        self._detector, self._rate, self.suspects_ = detector, self.false_alarm_rate, suspects
        self.n_samples_seen_ = detector.state.seen + detector.copies
        self.n_features_in_ = self._flat or int(np.prod(detector.state.format.shape))
        return self

    def _scored(self, batch: Batch) -> Iterator[ScoredImage]:
        with progress_if(self.verbose) as report:
            for index, image in enumerate(self._model.scored(batch.images, report)):
                yield replace(image, shape=batch.images.own_shape(index))
