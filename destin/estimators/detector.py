"""Defect detection, as a scikit-learn outlier detector."""

import os
import warnings
from numbers import Integral, Real
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, OutlierMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from destin.backbones import Backbone
from destin.checks import FLAG, Rule, one_of, optional, require, whole
from destin.data import Images
from destin.data.defects.sizes import (
    LARGEST_SIZE,
    SMALLEST_SIZE,
    as_photographs,
    conformed,
    row_length,
    shared_shape,
)
from destin.detection import notes
from destin.detection.grids import enlarged
from destin.detection.learning import Start, learn
from destin.detection.model import Detector
from destin.detection.recipe import Recipe
from destin.estimators.base import Seed, seed_number
from destin.hierarchy.covariances import COVARIANCES
from destin.progress import progress_if
from destin.storage import detector_file

_RATE: Rule = (
    lambda value: isinstance(value, Real) and 0 < float(value) < 1,
    "a share above 0 and below 1, such as 0.01 for 1%",
)
_RULES: dict[str, Rule] = {
    "covariance": one_of(COVARIANCES),
    "size": whole(SMALLEST_SIZE, LARGEST_SIZE),
    "false_alarm_rate": _RATE,
}
_SAVED_RULES = _RULES | {
    "backbone": optional((lambda value: isinstance(value, str), "a name")),
    "random_state": optional(whole(0, 2**32 - 1)),
    "verbose": FLAG,
    "flat": whole(0, 2**62),
}


class DestinDetector(OutlierMixin, BaseEstimator):
    """Finds and locates defects in photographs, after learning from good ones alone.

    Use it when you have tens to thousands of photographs of one kind of good part or surface.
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

    Attributes
    ----------
    offset_ : The threshold: an image whose `score_samples` is below it is flagged.
    held_out_scores_ : The `score_samples` of good images, by nodes that had not seen them.
    suspects_ : The places of the images in the last batch that look defective themselves.
    n_samples_seen_ : The number of good images so far.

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

    _detector: Detector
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
    ) -> None:
        self.covariance = covariance
        self.backbone = backbone
        self.size = size
        self.false_alarm_rate = false_alarm_rate
        self.random_state = random_state
        self.verbose = verbose

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn afresh from good images, and set the threshold. y is not used."""
        self._check()
        images, carried = as_photographs(X, self.size)
        return self._fit(self._start(images), images, carried if y is None else y, row_length(X))

    def partial_fit(self, X: Any, y: Any = None) -> Self:
        """Add good images, such as false alarms, and update the threshold.

        The first batch fixes the features, so let it hold a few dozen typical images.
        """
        if not self.__sklearn_is_fitted__():
            return self.fit(X, y)
        self._check()
        images, carried = conformed(X, self._model.knowledge.format, self._flat)
        return self._fit(self._model, images, carried if y is None else y, self._flat)

    def score_samples(self, X: Any) -> np.ndarray:
        """Minus the oddness of each image's oddest place: high is normal."""
        return -self._cells(X)[1].max(axis=(1, 2)).astype(np.float64)

    def decision_function(self, X: Any) -> np.ndarray:
        """`score_samples` minus `offset_`: negative for an anomalous image."""
        return self.score_samples(X) - self.offset_

    def predict(self, X: Any) -> np.ndarray:
        """+1 for a normal image, and −1 for an anomalous one."""
        return np.where(self.decision_function(X) < 0, -1, 1)

    def anomaly_map(self, X: Any) -> np.ndarray:
        """Each pixel's oddness as float32 (n, h, w), in standard deviations of good images.

        All images share this scale, on which the threshold is `-offset_`. The maps have the
        images' own size if that is the same for all, and otherwise the detector's.
        """
        images, cells = self._cells(X)
        shape = shared_shape(X, images)
        maps = np.empty((len(cells), *shape), np.float32)
        for index, one in enumerate(cells):
            maps[index] = enlarged(one, *shape)
        return maps

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one file that `destin.load` reads. An old file is replaced only by a whole one."""
        detector = self._model
        self._check()
        backbone, seed = detector.knowledge.eye.backbone, self.random_state
        settings = self.get_params(deep=False) | {
            "backbone": backbone.name if backbone and backbone.is_named else None,
            "false_alarm_rate": float(self.false_alarm_rate),
            "random_state": seed if isinstance(seed, Integral) else None,
            "verbose": bool(self.verbose),
            "flat": self._flat,
        }
        detector_file.write(path, settings, detector)

    @property
    def offset_(self) -> float:
        check_is_fitted(self)
        if (rate := self.false_alarm_rate) != self._rate:
            require("false_alarm_rate", rate, _RATE)
            for note in notes.on_rate(self._detector, rate):
                warnings.warn(note, stacklevel=2)
        return -self._detector.threshold(rate)

    @property
    def held_out_scores_(self) -> np.ndarray:
        check_is_fitted(self)
        return -self._detector.fair_scores

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_detector")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = True
        return tags

    @classmethod
    def _read(cls, path: str | os.PathLike[str]) -> Self:
        def check(settings: dict[str, Any]) -> None:
            for name in _SAVED_RULES | settings:
                require(name, settings[name], _SAVED_RULES[name])

        settings, detector = detector_file.read(path, check)
        flat, estimator = settings.pop("flat"), cls(**settings)
        estimator._flat = flat
        return estimator._adopt(detector, np.empty(0, np.intp))

    @property
    def _model(self) -> Detector:
        """The detector. `backbone` says where its network is now, if the user has changed that."""
        check_is_fitted(self)
        return self._detector if self.backbone is None else self._detector.using(self.backbone)

    def _check(self) -> None:
        for name, rule in _RULES.items():
            require(name, getattr(self, name), rule)

    def _start(self, images: Images) -> Start:
        number = seed_number(self.random_state)
        shape = images.shape[0], images.shape[1]
        backbone = None if self.backbone is None else Backbone.of(self.backbone, shape)
        return Start(Recipe.best_for(self.covariance), backbone, number)

    def _fit(self, start: Start | Detector, images: Images, labels: Any, flat: int) -> Self:
        if labels is not None and len(set(map(str, np.asarray(labels).ravel()))) > 1:
            warnings.warn(
                "the images have more than one label, but all are learned as good; "
                "leave out any defective ones",
                stacklevel=3,
            )
        with progress_if(self.verbose) as report:
            outcome = learn(start, images, self.false_alarm_rate, report)
        # A warning that is an error must leave the estimator as it was, so it comes first.
        names = [f"image {index}" for index in outcome.suspects]
        for note in notes.on_rate(outcome.detector, self.false_alarm_rate) + notes.on_suspects(
            names
        ):
            warnings.warn(note, stacklevel=3)
        self._flat = flat
        return self._adopt(outcome.detector, outcome.suspects)

    def _adopt(self, detector: Detector, suspects: np.ndarray) -> Self:
        self._detector, self._rate, self.suspects_ = detector, self.false_alarm_rate, suspects
        self.n_samples_seen_ = detector.knowledge.seen
        self.n_features_in_ = self._flat or int(np.prod(detector.knowledge.format.shape))
        return self

    def _cells(self, X: Any) -> tuple[Images, np.ndarray]:
        detector = self._model
        images = conformed(X, detector.knowledge.format, self._flat)[0]
        with progress_if(self.verbose) as report:
            return images, detector.maps(images, report)
