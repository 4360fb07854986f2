"""What the pictures share: tiles laid out as a sheet, and PNG encoding."""

import io
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

INK, FAINT_INK = "#1d2433", "#667085"
Tile = np.ndarray | None  # (h, w, 3) in 0..1, or an empty place

_TILE_PIXELS = 48
_GAP_PIXELS = 7
_THUMBNAIL_SIDE = 96
_THUMBNAIL_FRAMES = 4
_DPI = 100


def as_rgb(image: np.ndarray) -> np.ndarray:
    """(h, w, channels) as (h, w, 3). Any number of channels but three is averaged to grey."""
    return image if image.shape[2] == 3 else np.repeat(image.mean(axis=2, keepdims=True), 3, 2)


def visible(image: np.ndarray) -> np.ndarray:
    """An input image as RGB, stretched into 0..1 if its values lie beyond that."""
    low, high = min(image.min(), 0), max(image.max(), 1)
    return as_rgb((image - low) / (high - low))


def thumbnail(image: np.ndarray) -> bytes:
    """A PNG of an image, or of a few frames of a clip side by side."""
    frames = image.reshape(-1, *image.shape[-3:])
    chosen = np.linspace(0, len(frames) - 1, min(len(frames), _THUMBNAIL_FRAMES)).astype(int)
    ruled = np.pad(frames[chosen], [(0, 0), (0, 0), (0, 1), (0, 0)], constant_values=1)
    picture = _picture(visible(np.hstack(list(ruled))[:, :-1]))
    picture.thumbnail((_THUMBNAIL_SIDE * len(chosen), _THUMBNAIL_SIDE))
    picture.save(buffer := io.BytesIO(), "png")
    return buffer.getvalue()


def sheet(
    rows: Sequence[Sequence[Tile]],
    row_names: Sequence[str] = (),
    column_names: Mapping[int, str] | None = None,
) -> bytes:
    """A PNG of tiles on a grid. Names stand left of their row, and above their column.

    A row or column without any tile becomes a narrow gap.
    """
    tiles = {
        (row, column): _resized(tile)
        for row, line in enumerate(rows)
        for column, tile in enumerate(line)
        if tile is not None
    }
    sizes = np.zeros((len(rows), len(rows[0]), 2), int)
    for place, tile in tiles.items():
        sizes[place] = tile.size
    widths, heights = sizes[..., 0].max(axis=0), sizes[..., 1].max(axis=1)
    # A column keeps its full width, which the name above it needs.
    lefts, tops = _edges(np.where(widths, _TILE_PIXELS, 0)), _edges(heights)
    canvas = Image.new("RGB", (lefts[-1], tops[-1]), "white")
    for (row, column), tile in tiles.items():
        canvas.paste(tile, (lefts[column], tops[row]))
    figure = Figure(figsize=(canvas.width / _DPI, canvas.height / _DPI))
    axes = figure.add_axes((0, 0, 1, 1))
    axes.imshow(canvas, interpolation="nearest")
    axes.set_axis_off()
    for top, height, name in zip(tops, heights, row_names, strict=False):
        axes.text(-10, top + height / 2, name, ha="right", va="center", color=INK, size=10)
    for column, name in (column_names or {}).items():
        axes.text(lefts[column], -8, name, va="bottom", color=INK, size=10)
    return encoded(figure)


def encoded(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=2 * _DPI, bbox_inches="tight", pad_inches=0.04)
    return buffer.getvalue()


def _resized(tile: np.ndarray) -> Image.Image:
    picture = _picture(tile)
    scale = _TILE_PIXELS / max(picture.size)
    width, height = (max(round(side * scale), 1) for side in picture.size)
    method = Image.Resampling.NEAREST if scale >= 1 else Image.Resampling.BOX
    return picture.resize((width, height), method)


def _edges(sizes: np.ndarray) -> list[int]:
    """Where each row starts, and where the last one ends."""
    return [0, *np.cumsum(np.where(sizes, sizes + _GAP_PIXELS, 3 * _GAP_PIXELS)).tolist()]


def _picture(rgb: np.ndarray) -> Image.Image:
    return Image.fromarray((255 * rgb.clip(0, 1)).round().astype(np.uint8))
