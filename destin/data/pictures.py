"""Decode an image file to the picture that a viewer shows."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import IO, Any

import numpy as np
from PIL import ExifTags, Image, ImageOps, UnidentifiedImageError

from destin.data.limits import CHUNK_BYTES, MAX_PICTURE_PIXELS
from destin.data.pixels import tiff
from destin.data.pixels.resizing import RESAMPLING, conform
from destin.data.pixels.stores import Spool
from destin.data.text import printable

# Pillow knows more formats, but some of them hand the file to another program.
_DECODERS = ("PNG", "JPEG", "BMP", "GIF", "TIFF", "WEBP", "PPM", "JPEG2000", "AVIF", "ICO", "TGA")
_GREY_MODES = ("1", "L", "LA", "La")
_LARGEST_KEPT = 128
_COMMON_SIDE = 64
_PNG_TAGS = (b"eXIf", b"tEXt", b"zTXt", b"iTXt")
_NEAR_WHITE = 240
_LOW_DEPTHS = {"L;2": 3, "L;4": 15}  # how Pillow unpacks a grey PNG, and its white there

Picture = Image.Image | np.ndarray  # in mode L or RGB, or (height, width, 1 or 3) in 0..1


class TooManyPixels(ValueError):
    """A picture's header claims more pixels than the limit."""


def picture_size(
    stream: IO[bytes], exact: bool = False, max_pixels: int = MAX_PICTURE_PIXELS
) -> tuple[int, int]:
    """The height and width of the upright picture; for a large JPEG, in proportion only.

    The `exact` size is read from the header, which does not show whether the rest is sound.
    """
    with _reasons_given(max_pixels):
        if not exact:
            return _size(_shown(stream, 2 * _LARGEST_KEPT))
        if tags := tiff.first_tags(stream):
            size = tiff.checked_size(tags, max_pixels)
        else:
            image = _opened(stream, max_pixels)
            size, tags = _size(image), _exif(image, stream)
        return size[::-1] if tags.get(ExifTags.Base.Orientation) in tiff.SIDEWAYS else size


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
    with _reasons_given():
        picture = _shown(stream, 4 * max(size))
        return _pixels(picture, size), _size(picture) != size


def stored_values(stream: IO[bytes]) -> np.ndarray:
    """An upright picture's own numbers (height, width, channels), as a mask needs them.

    Transparent pixels are zero, and opacity is a last channel.
    """
    with _reasons_given():
        if (tags := tiff.first_tags(stream)) and tiff.is_unusual(tags):
            return tiff.read_samples(stream, tags)
        image = upright(_with_right_key(_opened(stream)))
        if image.mode.startswith(("I", "F")):
            return np.atleast_3d(np.asarray(image))
        if image.has_transparency_data:
            image = image.convert("RGBA")
            if image.getchannel("A").getextrema() != (255, 255):
                return np.asarray(image.convert("RGBa"))
        shown = image.convert("L" if image.mode in _GREY_MODES else "RGB")
        # A palette may give the numbers of classes no colours of their own.
        is_unpainted = (
            image.mode == "P" and shown.getbbox() is None and len(image.getcolors() or ()) > 1
        )
        return np.atleast_3d(np.asarray(image if is_unpainted else shown))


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
def _reasons_given(max_pixels: int = MAX_PICTURE_PIXELS) -> Iterator[None]:
    """Any failure is a ValueError that gives the reason, for the caller to put a name to."""
    try:
        with warnings.catch_warnings(action="ignore"):  # about damaged metadata and large sizes
            yield
    except UnidentifiedImageError:
        raise ValueError("not an image in a known format") from None
    except Image.DecompressionBombError:
        raise TooManyPixels(f"above the limit of {max_pixels:,} pixels") from None
    except Exception as error:  # Pillow's decoders raise all kinds on damaged files
        raise ValueError(f"truncated or damaged ({printable(error)})") from error


def _shown(stream: IO[bytes], detail: int) -> Picture:
    """The picture in a file. A JPEG may be as small as `detail` pixels a side."""
    if (tags := tiff.first_tags(stream)) and tiff.is_unusual(tags):
        return _on_ground(*tiff.shown(tiff.read_samples(stream, tags), tags))
    image = _opened(stream)
    image.draft(None, (detail, detail))
    return _visible(image)


def _opened(stream: IO[bytes], max_pixels: int = MAX_PICTURE_PIXELS) -> Image.Image:
    Image.preinit()
    try:  # loading all of Pillow's plug-ins takes longer than reading a picture
        image = Image.open(stream, formats=_DECODERS[:2])
    except UnidentifiedImageError:
        Image.init()
        # Pillow decodes an icon as it opens it, before a lower limit could be checked.
        known = Image.OPEN.keys() - ({"ICO"} if max_pixels < MAX_PICTURE_PIXELS else set())
        image = Image.open(stream, formats=[name for name in _DECODERS if name in known])
    if image.width * image.height > max_pixels:
        raise Image.DecompressionBombError
    return image


def _exif(image: Image.Image, stream: IO[bytes]) -> Image.Exif:
    """Pillow decodes a whole PNG to look for tags after its pixels, where there seldom are any."""
    blocks = iter(partial(stream.read, CHUNK_BYTES), b"")
    is_bare = image.format == "PNG" and not any(tag in b for b in blocks for tag in _PNG_TAGS)
    return Image.Image.getexif(image) if is_bare else image.getexif()


def _visible(image: Image.Image) -> Picture:
    """Upright and opaque."""
    if (tags := getattr(image, "tag_v2", None)) and tiff.is_unusual(tags):
        stream = _unread_file(image)
        values = tiff.read_samples(stream, tags) if stream else tiff.loaded_samples(image, tags)
        return _on_ground(*tiff.shown(values, tags))
    image = upright(_with_right_key(image))
    if image.mode.startswith(("I", "F")):
        return _deep(image)
    mode = "L" if image.mode in _GREY_MODES else "RGB"
    if image.has_transparency_data:
        straight = image.convert("LA") if image.mode == "La" else image
        return _flattened(straight.convert("RGBA")).convert(mode)
    return image if image.mode == mode else _converted(image, mode)


def _unread_file(image: Any) -> IO[bytes] | None:
    return getattr(image, "fp", None) if getattr(image, "tile", None) else None


def _with_right_key(image: Any) -> Image.Image:
    """Pillow brings a PNG's pixels to 8 bits, but not the colour that is to be transparent."""
    key, stream = image.info.get("transparency"), _unread_file(image)
    if key is None or stream is None or image.format != "PNG":
        return image
    packing = image.tile[0][3]
    if packing in _LOW_DEPTHS and key <= _LOW_DEPTHS[packing]:
        image = image.copy()
        image.info["transparency"] = key * 255 // _LOW_DEPTHS[packing]
    elif packing == "RGB;16B":
        stream.seek(0)
        low: Any = Image.open(io.BytesIO(stream.read()), formats=["PNG"])
        low.tile = [tile._replace(args="RGB;16L") for tile in low.tile]  # the other byte of each
        is_opaque = (np.asarray(image, np.uint16) * 256 + np.asarray(low) != key).any(axis=2)
        image = image.copy()
        del image.info["transparency"]
        image.putalpha(Image.fromarray(is_opaque))
    return image


def _deep(image: Image.Image) -> np.ndarray:
    """A grey picture of more than 8 bits."""
    values, key = np.asarray(image)[..., None], image.info.get("transparency")
    if image.mode.startswith("I;16") or (image.mode == "I" and image.format in ("PPM", "PNG")):
        grey = values.astype(np.float32) / np.float32(65535)
    else:
        grey = tiff.by_own_range(values)
    return _on_ground(grey, None if key is None else (values != key).astype(np.float32))


def _on_ground(colours: np.ndarray, alpha: np.ndarray | None) -> np.ndarray:
    """As `_flattened`, for floats."""
    if alpha is None:
        return colours
    on_white = colours * alpha + (1 - alpha)
    return on_white if on_white.min() < _NEAR_WHITE / 255 or not alpha.any() else colours * alpha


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


def _size(picture: Picture) -> tuple[int, int]:
    if isinstance(picture, np.ndarray):
        return picture.shape[0], picture.shape[1]
    return picture.height, picture.width


def _pixels(picture: Picture, size: tuple[int, int]) -> np.ndarray:
    if isinstance(picture, np.ndarray):
        return conform(picture[None], (*size, picture.shape[-1]))[0]
    resized = picture if _size(picture) == size else picture.resize(size[::-1], RESAMPLING)
    return np.asarray(resized).reshape(*size, -1)


def _widened(pixels: np.ndarray, channels: int, dtype: np.dtype) -> np.ndarray:
    """The same pictures with grey as colour, or with bytes as floats in 0..1."""
    if pixels.dtype != dtype:
        pixels = pixels / np.float32(255)
    return pixels if pixels.shape[-1] == channels else pixels.repeat(channels, axis=-1)
