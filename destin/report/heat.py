"""An anomaly map drawn over its photograph, on a scale that depends on the threshold alone."""

import numpy as np
from PIL import Image

# From half the threshold, over the threshold itself, to three times that: position, R, G, B, alpha.
_COLOURS = np.array(
    [
        (0, 255, 230, 0, 0),
        (50, 255, 200, 0, 110),
        (51, 255, 60, 0, 150),
        (255, 130, 0, 70, 170),
    ]
)
_LOOK_UP = np.array([np.interp(range(256), _COLOURS[:, 0], c) for c in _COLOURS.T[1:]], np.uint8).T
_OUTLINE = (0, 229, 255)


def scale(threshold: float) -> tuple[float, float]:
    """The anomaly score at which colour starts, and that at which it is darkest."""
    span = max(threshold, 1.0)
    return threshold - span / 2, threshold + 2 * span


def overlay(
    photograph: np.ndarray, cells: np.ndarray, threshold: float, mask: np.ndarray | None = None
) -> Image.Image:
    """A photograph (h, w, channels), in bytes or in 0..1, under its map and a mask's outline."""
    if photograph.dtype != np.uint8:
        low, high = min(photograph.min(), 0), max(photograph.max(), 1)
        photograph = np.rint((photograph - low) * (255 / (high - low))).astype(np.uint8)
    is_colour = photograph.shape[2] == 3
    picture = Image.fromarray(photograph if is_colour else photograph[..., 0]).convert("RGB")
    low, high = scale(threshold)
    levels = Image.fromarray(((cells - low) * (255 / (high - low))).astype(np.float32))
    heat = levels.resize(picture.size, Image.Resampling.BILINEAR).convert("L")
    heat.putpalette(_LOOK_UP.tobytes(), "RGBA")
    heat = heat.convert("RGBA")
    picture.paste(heat, mask=heat)
    if mask is not None:
        grown = np.pad(mask, 1)
        near = grown[:-2, 1:-1] | grown[2:, 1:-1] | grown[1:-1, :-2] | grown[1:-1, 2:]
        picture.paste(_OUTLINE, mask=Image.fromarray(near & ~mask))
    return picture
