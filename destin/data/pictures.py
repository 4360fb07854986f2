"""Decode an image file to the picture that a viewer shows."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import IO

import numpy as np
from PIL import ExifTags, Image, ImageOps, UnidentifiedImageError

from destin.data.limits import MAX_PICTURE_PIXELS
from destin.data.pixels.resizing import RESAMPLING, conform
from destin.data.pixels.scaling import choose_scaling, rescale
from destin.data.pixels.stores import Spool
from destin.data.text import printable

# Pillow knows more formats, but some of them hand the file to another program.
_DECODERS = ("PNG", "JPEG", "BMP", "GIF", "TIFF", "WEBP", "PPM", "JPEG2000", "AVIF", "ICO", "TGA")
_GREY_MODES = ("1", "L", "LA", "La")
_LARGEST_KEPT = 128
_COMMON_SIDE = 64
_NEAR_WHITE = 240


def picture_size(stream: IO[bytes]) -> tuple[int, int]:
    """The height and width of the upright picture; for a large JPEG, in proportion only."""
    with _opened(stream) as image:
        image.draft(None, (2 * _LARGEST_KEPT, 2 * _LARGEST_KEPT))
        return upright(image).size[::-1]


def common_size(sizes: list[tuple[int, int]]) -> tuple[int, int]:
    """The size that the pictures share if it is small, or else their median size, kept small."""
    if not sizes:
        return _COMMON_SIDE, _COMMON_SIDE
    height, width = np.quantile(sizes, 0.5, axis=0, method="lower").tolist()
    if len(set(sizes)) == 1 and max(height, width) <= _LARGEST_KEPT:
        return height, width
    shrink = min(1, _COMMON_SIDE / max(height, width))
    return max(1, round(height * shrink)), max(1, round(width * shrink))


def decode(stream: IO[bytes], size: tuple[int, int]) -> tuple[np.ndarray, bool]:
    """The picture at `size` (height, width), and whether it had to be resized."""
    with _opened(stream) as image:
        image.draft(None, (4 * max(size), 4 * max(size)))  # JPEG can skip detail that would be lost
        image = _visible(image)
        return _pixels(image, size), image.size[::-1] != size


def pixels_of(image: Image.Image, size: tuple[int, int]) -> np.ndarray:
    """An image as (height, width, 1 or 3): bytes, or float32 in 0..1 if it has more depth."""
    return _pixels(_visible(image), size)


def upright(image: Image.Image) -> Image.Image:
    """The image, turned as its orientation tag says."""
    is_turned = image.getexif().get(ExifTags.Base.Orientation, 1) != 1
    return ImageOps.exif_transpose(image) if is_turned else image


def picture_spool(name: str, size: tuple[int, int]) -> Spool:
    """An empty spool for `append_picture`."""
    return Spool(name, (*size, 1), np.dtype(np.uint8))


def append_picture(spool: Spool, pixels: np.ndarray) -> Spool:
    """The spool with one more picture. It holds grey bytes until one has colour or more depth."""
    if spool.shape[-1] < pixels.shape[-1] and (pixels == pixels[..., :1]).all():
        pixels = pixels[..., :1]
    channels = max(spool.shape[-1], pixels.shape[-1])
    dtype = np.promote_types(spool.dtype, pixels.dtype)
    if (channels, dtype) != (spool.shape[-1], spool.dtype):
        spool = spool.converted(lambda rows: _widened(rows, channels, dtype))
    spool.append(_widened(pixels[None], channels, dtype))
    return spool


@contextmanager
def _opened(stream: IO[bytes]) -> Iterator[Image.Image]:
    """Any failure is a ValueError that gives the reason, for the caller to put a name to."""
    Image.init()
    try:
        with warnings.catch_warnings(action="ignore"):  # about damaged metadata and large sizes
            image = Image.open(stream, formats=[name for name in _DECODERS if name in Image.OPEN])
            if image.width * image.height > MAX_PICTURE_PIXELS:
                raise Image.DecompressionBombError
            yield image
    except UnidentifiedImageError:
        raise ValueError("not an image in a known format") from None
    except Image.DecompressionBombError:
        raise ValueError(f"above the limit of {MAX_PICTURE_PIXELS:,} pixels") from None
    except Exception as error:  # Pillow's decoders raise all kinds on damaged files
        raise ValueError(f"truncated or damaged ({printable(error)})") from error


def _visible(image: Image.Image) -> Image.Image:
    """Upright, opaque, and in mode L, RGB or one of more than 8 bits."""
    image = upright(image)
    if image.mode.startswith(("I", "F")):
        return image
    mode = "L" if image.mode in _GREY_MODES else "RGB"
    if image.has_transparency_data:
        return _flattened(image.convert("RGBA")).convert(mode)
    return image if image.mode == mode else _converted(image, mode)


def _converted(image: Image.Image, mode: str) -> Image.Image:
    """Ink has no colour without its profile, so CMYK goes through that where there is one."""
    if image.mode == "CMYK" and (profile := image.info.get("icc_profile")):
        from PIL import ImageCms

        with suppress(ImageCms.PyCMSError):
            screen = ImageCms.createProfile("sRGB")
            shown = ImageCms.profileToProfile(image, io.BytesIO(profile), screen, outputMode=mode)
            return shown or image.convert(mode)
    return image.convert(mode)


def _flattened(image: Image.Image) -> Image.Image:
    """On white, unless the picture is itself white and would vanish."""
    on_white = Image.alpha_composite(Image.new("RGBA", image.size, "white"), image)
    if np.asarray(on_white).min() < _NEAR_WHITE or image.getchannel("A").getbbox() is None:
        return on_white
    return Image.alpha_composite(Image.new("RGBA", image.size, "black"), image)


def _pixels(image: Image.Image, size: tuple[int, int]) -> np.ndarray:
    if image.mode in ("L", "RGB"):
        resized = image if image.size == size[::-1] else image.resize(size[::-1], RESAMPLING)
        return np.asarray(resized).reshape(*size, -1)
    values = np.asarray(image)[None, :, :, None]
    if not np.isfinite(values).all():
        raise ValueError("it contains NaN or infinity")
    if image.mode.startswith("I;16") or (image.mode == "I" and image.format == "PPM"):
        scaled = values.astype(np.float32) / np.float32(65535)
    else:
        scaled = rescale(values, choose_scaling([values]))
    return conform(scaled, (*size, 1))[0]


def _widened(pixels: np.ndarray, channels: int, dtype: np.dtype) -> np.ndarray:
    """The same pictures with grey as colour, or with bytes as floats in 0..1."""
    if pixels.dtype != dtype:
        pixels = pixels / np.float32(255)
    return pixels if pixels.shape[-1] == channels else pixels.repeat(channels, axis=-1)
