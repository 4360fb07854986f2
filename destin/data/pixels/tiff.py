"""The TIFFs that Pillow misreads or refuses: signed, floating, white-is-zero or of odd depth.

tifffile reads them. Without the large imagecodecs package it has no LZW, no predictor of floats
and no packed depths, and it puts no bound on what a strip inflates to. So compressed and packed
strips are handed to Pillow as 8-bit grey, and the tags then say what those bytes mean (TIFF 6.0,
and Adobe's Technical Note 3).
"""

import io
from collections.abc import Mapping
from typing import IO, Any

import numpy as np
from PIL import Image, TiffImagePlugin
from PIL.ExifTags import Base as Tag

from destin.data.limits import MAX_PICTURE_PIXELS
from destin.data.pixels.scaling import choose_scaling, rescale

Tags = Mapping[int, Any]

_WHITE_IS_ZERO, _BLACK_IS_ZERO, _RGB = 0, 1, 2
_PREMULTIPLIED, _ALPHA = 1, 2
_KINDS = {1: "u", 2: "i", 3: "f"}
_LOSSLESS = (1, 5, 8, 32773, 32946, 34925, 50000)  # none, LZW, deflate, PackBits, LZMA, Zstandard
_DIFFERENCES, _FLOAT_DIFFERENCES = 2, 3
_LARGEST_WORD = 65535
_REVERSED_BITS = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))
SIDEWAYS = (5, 6, 7, 8)  # orientations


def first_tags(stream: IO[bytes]) -> Tags | None:
    """The tags of the first page, or None if the stream is not a TIFF."""
    header = stream.read(8)
    is_big = header[:4] == b"II+\0"
    tags = None
    if is_big or header[:4] in (b"II*\0", b"MM\0*"):
        tags = TiffImagePlugin.ImageFileDirectory_v2(header + stream.read(8 * is_big))
        stream.seek(tags.next or 0)
        tags.load(stream)
    stream.seek(0)
    return tags


def is_unusual(tags: Tags) -> bool:
    """Whether the picture is one for this module."""
    photometric, bits = tags.get(Tag.PhotometricInterpretation), _one(tags, Tag.BitsPerSample)
    if photometric not in (_WHITE_IS_ZERO, _BLACK_IS_ZERO, _RGB):
        return False
    if _one(tags, Tag.Compression) not in _LOSSLESS or _kind(tags) not in _KINDS.values():
        return False
    if _one(tags, Tag.SamplesPerPixel) == 1:
        is_usual = bits in (1, 2, 4, 8)
    elif photometric == _RGB and _one(tags, Tag.PlanarConfiguration) == 1:
        is_usual = bits in (8, 16)
    else:
        is_usual = bits == 8 and photometric == _RGB
    return not is_usual or _kind(tags) != "u"


def checked_size(tags: Tags, max_pixels: int) -> tuple[int, int]:
    """The stored height and width. Large tiles and extra samples count towards the limit."""
    height, width = tags[Tag.ImageLength], tags[Tag.ImageWidth]
    padded = max(height, tags.get(Tag.TileLength, 0)) * max(width, tags.get(Tag.TileWidth, 0))
    if padded * max(1, _one(tags, Tag.SamplesPerPixel) // 4) > max_pixels:
        raise Image.DecompressionBombError
    return height, width


def read_samples(stream: IO[bytes], tags: Tags) -> np.ndarray:
    """The stored numbers of the upright picture, as (height, width, samples)."""
    import tifffile  # most runs never get here

    height, width = checked_size(tags, MAX_PICTURE_PIXELS)
    stream.seek(0)
    with tifffile.TiffFile(stream, name="picture") as file:
        page = file.pages.first
        if page.compression == page.predictor == 1 and page.bitspersample in (8, 16, 32, 64):
            planes = list(page.asarray(squeeze=False)[:, 0])
        else:
            planes = [_plane(page, own) for own in range(page.shaped[0])]
    values, orientation = np.dstack(planes)[:height, :width], tags.get(Tag.Orientation, 1)
    flips = {2: (1,), 3: (0, 1), 4: (0,), 6: (0,), 7: (0, 1), 8: (1,)}.get(orientation, ())
    return np.flip(values, flips).swapaxes(0, int(orientation in SIDEWAYS))


def loaded_samples(image: Image.Image, tags: Tags) -> np.ndarray:
    """The same from a picture that Pillow has loaded, which ignores the sign of its numbers."""
    size = next(size for size in (1, 2, 4, 8) if 8 * size >= _one(tags, Tag.BitsPerSample))
    return np.atleast_3d(np.asarray(image)).astype(f"{_kind(tags)}{size}")


def shown(values: np.ndarray, tags: Tags) -> tuple[np.ndarray, np.ndarray | None]:
    """The brightness of 1 or 3 colours as float32, where white is 1, and any opacity."""
    photometric = tags[Tag.PhotometricInterpretation]
    count = 3 if photometric == _RGB else 1
    colours = _scaled(values[..., :count], tags, photometric == _WHITE_IS_ZERO)
    extra = _one(tags, Tag.ExtraSamples, 0) if values.shape[-1] > count else 0
    if extra not in (_PREMULTIPLIED, _ALPHA):
        return colours, None
    alpha = _scaled(values[..., count : count + 1], tags, False)
    if extra == _PREMULTIPLIED:
        colours = np.divide(colours, alpha, out=np.zeros_like(colours), where=alpha > 0)
    return colours, alpha


def _scaled(values: np.ndarray, tags: Tags, invert: bool) -> np.ndarray:
    """Integers span the range of their type. Floats have none, and wide integers seldom fill it."""
    bits, kind = _one(tags, Tag.BitsPerSample), _kind(tags)
    if kind == "f" or (bits > 16 and values.min() >= 0 and values.max() <= _LARGEST_WORD):
        return by_own_range(values, invert)
    white = 2.0**bits - 1
    levels: np.ndarray = values.astype(np.float32 if bits <= 16 else np.float64)
    levels += 2.0 ** (bits - 1) if kind == "i" else 0
    return ((white - levels if invert else levels) / white).astype(np.float32)


def by_own_range(values: np.ndarray, invert: bool = False) -> np.ndarray:
    """A picture whose type does not say what white is: 1, 255 or 65535, as its values suggest."""
    if not np.isfinite(values).all():
        raise ValueError("it contains NaN or infinity")
    return rescale(values[None], choose_scaling([values[None]]), invert)[0]


def _one(tags: Tags, tag: int, default: int = 1) -> int:
    """A tag's value, or the first of those that it has for each sample."""
    value = tags.get(tag, default)
    return (value[0] if value else default) if isinstance(value, tuple) else value


def _kind(tags: Tags) -> str:
    return _KINDS.get(_one(tags, Tag.SampleFormat), "")


def _plane(page: Any, plane: int) -> np.ndarray:
    """The samples that are stored together. Tiles are taken as strips, and keep their padding."""
    import tifffile

    file, (planes, _, height, width, samples) = page.parent.filehandle, page.shaped
    places = np.column_stack([page.dataoffsets, page.databytecounts]).reshape(planes, -1, 2)
    strips = []
    for offset, size in places[plane].tolist():
        file.seek(offset)
        strips.append(file.read(min(size, file.size)))
    if page.fillorder == 2:  # the lowest bit of each byte comes first
        strips = [strip.translate(_REVERSED_BITS) for strip in strips]
    run, rows = page.tilewidth or width, page.tilelength or page.rowsperstrip
    shape = len(strips) * page.tilelength or height, -(-run * samples * page.bitspersample // 8)
    grey = io.BytesIO()
    tifffile.imwrite(grey, iter(strips), shape=shape, dtype="u1", rowsperstrip=rows, compression=8)
    grey.seek(0)
    with tifffile.TiffFile(grey) as copy:  # it writes only the codecs that it has
        copy.pages.first.tags["Compression"].overwrite(page.compression)
    with Image.open(grey, formats=["TIFF"]) as image:
        values = _numbers(np.asarray(image), page, (run, samples))
    across = -(-width // run)
    tiles = values.reshape(-1, across, page.tilelength or height, run, samples)
    return tiles.swapaxes(1, 2).reshape(-1, across * run, samples)


def _numbers(rows: np.ndarray, page: Any, shape: tuple[int, int]) -> np.ndarray:
    """Runs of bytes as runs of (pixels, samples)."""
    dtype, bits, order, count = page.dtype, page.bitspersample, page.parent.byteorder, len(rows)
    predictor = page.predictor if page.compression != 1 else 1
    if bits not in (8, 16, 32, 64):
        if page.sampleformat != 1 or predictor != 1 or bits % 8 == 0:
            raise ValueError(f"its samples of {bits} bits are not supported")
        digits = np.unpackbits(rows, axis=1, count=shape[0] * shape[1] * bits)
        weights = (2 ** np.arange(bits)[::-1]).astype(np.min_scalar_type(2**bits - 1))
        return np.einsum("...b,b", digits.reshape(count, *shape, bits), weights)
    if predictor == _FLOAT_DIFFERENCES:  # the first bytes of all numbers, then the second, ...
        summed = rows.reshape(count, -1, shape[1]).cumsum(axis=1, dtype=np.uint8)
        rows, order = summed.reshape(count, dtype.itemsize, -1).swapaxes(1, 2).copy(), ">"
    whole = rows.view(f"{order}u{bits // 8}").astype(f"u{bits // 8}").reshape(count, *shape)
    return (whole.cumsum(1, whole.dtype) if predictor == _DIFFERENCES else whole).view(dtype)
