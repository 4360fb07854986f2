"""From the bytes of an image to the JSON of its answer, through the model's public methods."""

import base64
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from PIL import Image

from destin.data import Images
from destin.data.inputs import open_bytes
from destin.report.heat import file_bytes, overlay, plain
from destin.server.limits import RequestLimits

TOP = 5  # classes in an answer
_SHOWN_SIDE = 560  # pixels


@dataclass(frozen=True)
class Service:
    """A fitted detector or classifier. Use it from one thread at a time."""

    estimator: Any
    invert: bool = False

    @property
    def is_detector(self) -> bool:
        return hasattr(self.estimator, "inspect")

    def facts(self) -> dict[str, Any]:
        if self.is_detector:
            return {"kind": "detector", "threshold": self.estimator.threshold_}
        return {"kind": "classifier", "classes": self.estimator.classes_.tolist()}

    def warm_up(self) -> None:
        """Load and compile all that an answer needs, and fail now if there can be none."""
        shape = self.estimator.image_format_.shape
        if len(shape) != 3 or shape[2] not in (1, 3):
            raise ValueError(
                f"the server takes grey and colour pictures, but this model's inputs have the "
                f"shape {shape}; use destin predict"
            )
        noise = np.random.default_rng(0).integers(0, 256, shape[:2], np.uint8)
        self.answer(file_bytes(Image.fromarray(noise)), RequestLimits())

    def answer(
        self, data: bytes, limits: RequestLimits, with_picture: bool = False
    ) -> dict[str, Any]:
        """Raises a ValueError with the cause if the bytes are no image that can be read."""
        like = self.estimator.image_format_
        like = like.without_polarity() if self.is_detector else like
        found = open_bytes(data, like, limits.pixels, self.invert, limits.side)
        images, finding = found.train.images, None
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            if self.is_detector:
                (finding,) = self.estimator.inspect(images)
                record = finding.to_dict()
            else:
                (record,) = self.estimator.predict_top(images, TOP)
        notes = [note for note in found.notes if "--invert" in note]
        record["warnings"] = notes + [str(warning.message) for warning in caught]
        if with_picture:
            encoded = base64.b64encode(file_bytes(_picture(images, finding), "jpeg")).decode()
            record["picture"] = f"data:image/jpeg;base64,{encoded}"
        return record


def _picture(images: Images, finding: Any) -> Image.Image:
    """Drawn here, since a browser shows no TIFF, and may turn a photograph differently."""
    height, width = images.own_shape(0)
    scale = _SHOWN_SIDE / max(height, width)
    shape = max(round(scale * height), 1), max(round(scale * width), 1)
    photograph = images.original(0, shape)
    if finding is None:
        return plain(photograph)
    return overlay(photograph, finding.scored.anomaly_map(shape), finding.threshold, finding.mask)
