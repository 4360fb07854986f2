"""An anomaly map drawn over its photograph, on a scale that depends on the threshold alone."""

import io

import numpy as np
from PIL import Image
from scipy import ndimage

# From 3/4 of the threshold, over the threshold itself, to three times it: place, R, G, B, alpha.
_COLOURS = np.array(
    [
        (0, 255, 230, 0, 0),
        (28, 255, 200, 0, 100),
        (29, 255, 60, 0, 130),
        (255, 150, 0, 70, 140),
    ]
)
_LOOK_UP = np.array([np.interp(range(256), _COLOURS[:, 0], c) for c in _COLOURS.T[1:]], np.uint8).T
_OUTLINE = (0, 229, 255)
_PIXELS_PER_LINE = 180  # an outline is one pixel thick for so many along the picture's longer side


def scale(threshold: float) -> tuple[float, float]:
    """The anomaly score at which colour starts, and that at which it is darkest."""
    span = max(threshold, 1.0)
    return threshold - span / 4, threshold + 2 * span


def plain(photograph: np.ndarray, mask: np.ndarray | None = None) -> Image.Image:
    """A photograph (h, w, channels), in bytes or in 0..1, with the outline of a mask (h, w)."""
    if photograph.dtype != np.uint8:
        low, high = min(photograph.min(), 0), max(photograph.max(), 1)
        levels = photograph - low
        levels *= 255 / (high - low)
        photograph = np.rint(levels, out=levels).astype(np.uint8)
    is_colour = photograph.shape[2] == 3
    picture = Image.fromarray(photograph if is_colour else photograph[..., 0]).convert("RGB")
    return _outlined(picture, mask)


def overlay(
    photograph: np.ndarray, cells: np.ndarray, threshold: float, mask: np.ndarray | None = None
) -> Image.Image:
    """A photograph under its map and a mask's outline, which may both have any resolution."""
    picture, (low, high) = plain(photograph), scale(threshold)
    levels = Image.fromarray(((cells - low) * (255 / (high - low))).astype(np.float32))
    heat = levels.resize(picture.size, Image.Resampling.BILINEAR).convert("L")
    heat.putpalette(_LOOK_UP.tobytes(), "RGBA")
    heat = heat.convert("RGBA")
    picture.paste(heat, mask=heat)
    return _outlined(picture, mask)


def file_bytes(picture: Image.Image, kind: str = "png") -> bytes:
    picture.save(buffer := io.BytesIO(), kind, quality=90, subsampling=0)
    return buffer.getvalue()


def _outlined(picture: Image.Image, mask: np.ndarray | None) -> Image.Image:
    if mask is not None and mask.any():
        shown = Image.fromarray(mask).convert("L").resize(picture.size, Image.Resampling.BOX)
        inside, width = np.asarray(shown) > 0, max(round(max(picture.size) / _PIXELS_PER_LINE), 1)
        grown = ndimage.binary_dilation(inside, iterations=width)
        outline = grown & ~ndimage.binary_erosion(grown, iterations=width)
        picture.paste(_OUTLINE, mask=Image.fromarray(outline))
    return picture
