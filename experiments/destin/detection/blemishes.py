"""Generated defects, painted on good images, so that settings can be chosen without real ones.

Every painter takes a float image (h, w, c) in [0, 1], and gives the picture that shows through
the defect and the defect's opacity (h, w). Lengths are shares of the image's mean side.
"""

from collections.abc import Callable

import numpy as np
from PIL import Image, ImageDraw
from scipy import ndimage

Painted = tuple[np.ndarray, np.ndarray]
VISIBLE = 0.03  # a defect must change its pixels by this much on average, or it is drawn again


def _side(image: np.ndarray) -> float:
    return float(np.sqrt(image.shape[0] * image.shape[1]))


def _blob(image: np.ndarray, rng: np.random.Generator, radius: float, soft: float) -> np.ndarray:
    """An ellipse with a ragged rim, which fades over the share `soft` of its radius."""
    height, width = image.shape[:2]
    rows, columns = np.ogrid[:height, :width]
    centre = rng.uniform(0.08, 0.92, 2) * (height, width)
    points = (rows - centre[0] + 1j * (columns - centre[1])) * np.exp(1j * rng.uniform(0, np.pi))
    stretch = rng.uniform(1, 1.7)
    points = points.real * stretch + 1j * points.imag / stretch
    waves = sum(np.cos(k * np.angle(points) + rng.uniform(0, 7)) * 0.25 / k for k in (2, 3, 5))
    return np.clip((1 + waves - abs(points) / (radius * _side(image))) / soft + 0.5, 0, 1)


def _shaded(image: np.ndarray, rng: np.random.Generator, low: float, high: float) -> np.ndarray:
    """Darker, or less often lighter, by a share between `low` and `high`."""
    share = rng.uniform(low, high)
    return image * (1 - share) if rng.random() < 0.7 else image * (1 + share) + 0.1 * share


def scratch(image: np.ndarray, rng: np.random.Generator) -> Painted:
    height, width = image.shape[:2]
    headings = rng.uniform(0, 7) + rng.normal(0, 0.15, 20).cumsum() + rng.normal(0, 0.3, 20)
    path = np.exp(1j * headings).cumsum() * rng.uniform(0.1, 0.45) * _side(image) / 20
    path += rng.uniform(0.15, 0.85) * width + 1j * rng.uniform(0.15, 0.85) * height - path.mean()
    canvas = Image.new("L", (3 * width, 3 * height))
    thickness = max(round(3 * rng.uniform(0.004, 0.012) * _side(image)), 2)
    ImageDraw.Draw(canvas).line([(3 * z.real, 3 * z.imag) for z in path], 255, thickness)
    opacity = ndimage.gaussian_filter(np.asarray(canvas.reduce(3)) / 255, 0.5)
    return _shaded(image, rng, 0.25, 0.6), opacity


def pit(image: np.ndarray, rng: np.random.Generator) -> Painted:
    return _shaded(image, rng, 0.35, 0.7), _blob(image, rng, rng.uniform(0.01, 0.03), 0.6)


def stain(image: np.ndarray, rng: np.random.Generator) -> Painted:
    tint = np.exp(rng.normal(0, 0.1, image.shape[2])) if np.ptp(image, axis=2).any() else 1
    return _shaded(image, rng, 0.12, 0.35) * tint, _blob(image, rng, rng.uniform(0.04, 0.25), 0.5)


def transplant(image: np.ndarray, rng: np.random.Generator) -> Painted:
    """Another place of the same image, turned (CutPaste: Li, Sohn, Yoon and Pfister 2021)."""
    turned = ndimage.rotate(image, rng.uniform(20, 340), reshape=False, order=1, mode="reflect")
    moved = np.roll(turned, rng.integers(0, int(_side(image) / 3), 2), (0, 1))
    return moved, _blob(image, rng, rng.uniform(0.03, 0.14), 0.2)


def dent(image: np.ndarray, rng: np.random.Generator) -> Painted:
    opacity = _blob(image, rng, rng.uniform(0.05, 0.14), 0.8)
    pull = np.exp(1j * rng.uniform(0, 7)) * rng.uniform(0.025, 0.06) * _side(image) * opacity
    rows, columns = np.indices(opacity.shape)
    places = [rows + pull.real, columns + pull.imag]
    planes = [ndimage.map_coordinates(p, places, order=1, mode="reflect") for p in image.T.mT]
    return np.stack(planes, axis=2), np.minimum(4 * opacity, 1)


def roughness(image: np.ndarray, rng: np.random.Generator) -> Painted:
    """A patch of another grain."""
    grain = ndimage.gaussian_filter(rng.normal(size=image.shape[:2]), rng.uniform(0.7, 3, 2))
    smooth = ndimage.gaussian_filter(image, (2, 2, 0))
    rough = (smooth + 0.03) * np.exp(grain / grain.std() * rng.uniform(0.08, 0.3))[..., None]
    return rough, _blob(image, rng, rng.uniform(0.03, 0.2), 0.3)


PAINTERS: list[Callable[[np.ndarray, np.random.Generator], Painted]] = [
    scratch, pit, stain, transplant, dent, roughness,
]  # fmt: skip


def blemished(
    image: np.ndarray, index: int, rng: np.random.Generator, part: np.ndarray | float = 1.0
) -> Painted:
    """A uint8 image (h, w, c) with the index-th kind of defect, in turn, and its mask.

    `part` says where the defect may lie.
    """
    clean = image / 255
    for attempt in range(200):
        painter = PAINTERS[(index + attempt // 20) % len(PAINTERS)]
        through, whole = painter(clean, rng)
        opacity = whole * part
        change = opacity[..., None] * (np.clip(through, 0, 1) - clean)
        mask = opacity > 0.3
        if 3 * mask.sum() > (whole > 0.3).sum() and abs(change[mask]).mean() > VISIBLE:
            return np.rint(255 * (clean + change)).astype(np.uint8), mask
    raise ValueError("no defect shows on this image")
