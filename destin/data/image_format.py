"""What a model remembers of its training images."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields, replace
from typing import Any

from destin.data.limits import MAX_IMAGE_VALUES
from destin.data.pixels.appearance import Appearance
from destin.data.pixels.polarity import NEITHER, POLARITIES
from destin.data.pixels.scaling import PIXELS, VALUE_KINDS, Scaling


@dataclass(frozen=True)
class ImageFormat:
    """The size and conventions of a set of images.

    Attributes
    ----------
    shape : (height, width, channels), or (frames, height, width, channels) for clips.
    scale : The input value that is read as 1.
    values : When another scale is recognised; see `destin.data.pixels.scaling`.
    polarity : "light on dark", "dark on light" or "neither".
    channels_first : Whether a flat row holds one whole channel after another.
    appearance : The range of their brightness and colour; None in the files of early releases.
    """

    shape: tuple[int, ...]
    scale: float = 255.0
    values: str = PIXELS
    polarity: str = NEITHER
    channels_first: bool = False
    appearance: Appearance | None = field(default=None, compare=False)

    def __post_init__(self) -> None:
        valid = {
            "shape": isinstance(self.shape, tuple)
            and len(self.shape) in (3, 4)
            and all(type(side) is int and side > 0 for side in self.shape)
            and math.prod(self.shape) <= MAX_IMAGE_VALUES,
            "scale": type(self.scale) in (int, float) and 1 <= self.scale < 1e308,
            "values": self.values in VALUE_KINDS,
            "polarity": self.polarity in POLARITIES,
            "channels_first": isinstance(self.channels_first, bool),
            "appearance": all(type(x) is float and math.isfinite(x) for x in self.appearance or ()),
        }
        for name, holds in valid.items():
            if not holds:
                raise ValueError(f"invalid {name} of an image format: {getattr(self, name)!r:.60}")

    @property
    def scaling(self) -> Scaling:
        """How values are brought to 0..1."""
        return Scaling(self.scale, self.values)

    def for_length_of(self, shape: tuple[int, ...]) -> "ImageFormat":
        """The same format, for clips with as many frames as `shape` has."""
        return replace(self, shape=shape[:-3] + self.shape[-3:])

    def without_polarity(self) -> "ImageFormat":
        """For a detector: a negative is an anomaly, and no reader should advise inverting it."""
        return replace(self, polarity=NEITHER)

    def to_state(self) -> dict[str, Any]:
        """The format as plain JSON data. One from an early release keeps its digest."""
        state = {name: value for name, value in asdict(self).items() if value is not None}
        return {name: list(v) if isinstance(v, tuple) else v for name, v in state.items()}

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> "ImageFormat":
        """The inverse of `to_state`. Anything else is a ValueError."""
        names = [field.name for field in fields(cls)]
        if not isinstance(state, Mapping) or {*state, "appearance"} != set(names):
            raise ValueError(f"an image format needs exactly the fields {', '.join(names)}")
        shape, ranges = state["shape"], state.get("appearance")
        if ranges is not None and not (
            type(ranges) is list and len(ranges) == len(Appearance._fields)
        ):
            raise ValueError(f"invalid appearance of an image format: {ranges!r:.60}")
        shape = tuple(shape) if isinstance(shape, list) else shape
        return cls(**{**state, "shape": shape, "appearance": ranges and Appearance(*ranges)})
