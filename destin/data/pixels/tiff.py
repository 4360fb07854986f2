"""The TIFFs that Pillow misreads or refuses: signed, floating, white-is-zero or of odd depth.

Pillow still parses their tags and decompresses their data. It is shown a picture of 8-bit grey
whose rows are the bytes of the real rows, and the tags then say what those bytes mean (TIFF 6.0,
and Adobe's Technical Note 3 for the predictor of floats).
"""

import io
import struct
from collections.abc import Callable, Mapping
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
_UPRIGHT: dict[int, Callable[[np.ndarray], np.ndarray]] = {
    2: np.fliplr,
    3: lambda x: np.rot90(x, 2),
    4: np.flipud,
    5: lambda x: x.swapaxes(0, 1),
    6: lambda x: np.rot90(x, -1),
    7: lambda x: np.rot90(x, 2).swapaxes(0, 1),
    8: np.rot90,
}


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
    height, width = checked_size(tags, MAX_PICTURE_PIXELS)
    planes = _one(tags, Tag.SamplesPerPixel) if _one(tags, Tag.PlanarConfiguration) == 2 else 1
    stream.seek(0)
    data = stream.read()
    values = np.dstack([_plane(data, tags, plane, planes) for plane in range(planes)])
    return _UPRIGHT.get(tags.get(Tag.Orientation, 1), np.asarray)(values[:height, :width])


def loaded_samples(image: Image.Image, tags: Tags) -> np.ndarray:
    """The same from a picture that Pillow has loaded, which ignores the sign of its numbers."""
    return np.atleast_3d(np.asarray(image)).astype(_dtype(tags))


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


def _dtype(tags: Tags) -> np.dtype:
    size = next(size for size in (1, 2, 4, 8) if 8 * size >= _one(tags, Tag.BitsPerSample))
    return np.dtype(f"{_kind(tags)}{size}")


def _plane(data: bytes, tags: Tags, plane: int, planes: int) -> np.ndarray:
    """The samples that are stored together. A picture in tiles keeps their padding."""
    height, width = tags[Tag.ImageLength], tags[Tag.ImageWidth]
    samples, bits = _one(tags, Tag.SamplesPerPixel) // planes, _one(tags, Tag.BitsPerSample)
    run = tags.get(Tag.TileWidth, width)  # a run of pixels starts on a byte, and so does prediction
    runs, run_bytes = -(-width // run), -(-run * samples * bits // 8)
    fields: dict[int, Any] = {
        Tag.ImageWidth: runs * run_bytes,
        Tag.ImageLength: height,
        Tag.BitsPerSample: 8,
        Tag.PhotometricInterpretation: _BLACK_IS_ZERO,
    }
    copied = (Tag.Compression, Tag.FillOrder, Tag.RowsPerStrip, Tag.TileLength)
    fields |= {tag: tags[tag] for tag in copied if tag in tags}
    fields |= {Tag.TileWidth: run_bytes} if Tag.TileWidth in tags else {}
    for tag in (Tag.StripOffsets, Tag.StripByteCounts, Tag.TileOffsets, Tag.TileByteCounts):
        if tag in tags:
            fields[tag] = np.reshape(tags[tag], (planes, -1))[plane]
    with Image.open(io.BytesIO(_with_directory(data, fields)), formats=["TIFF"]) as image:
        rows = np.asarray(image).reshape(height * runs, run_bytes)
    order = "<" if data.startswith(b"II") else ">"
    return _numbers(rows, tags, order, (run, samples)).reshape(height, -1, samples)


def _with_directory(data: bytes, fields: dict[int, Any]) -> bytes:
    """The file with a new first page, all of whose tags are 32-bit integers."""
    tail, entries = bytes(len(data) % 2), b""
    for tag in sorted(fields):
        cell = np.asarray(fields[tag], "<u4").tobytes()
        entries += struct.pack("<HHI", tag, 4, len(cell) // 4)
        entries += cell if len(cell) == 4 else struct.pack("<I", len(data) + len(tail))
        tail += b"" if len(cell) == 4 else cell
    header = b"II" + struct.pack("<HI", 42, len(data) + len(tail))
    return b"".join([header, data[8:], tail, struct.pack("<H", len(fields)), entries, bytes(4)])


def _numbers(rows: np.ndarray, tags: Tags, order: str, shape: tuple[int, int]) -> np.ndarray:
    """Runs of bytes as runs of (pixels, samples)."""
    dtype, bits, count = _dtype(tags), _one(tags, Tag.BitsPerSample), len(rows)
    predictor = _one(tags, Tag.Predictor) if _one(tags, Tag.Compression) != 1 else 1
    if bits != 8 * dtype.itemsize:
        if dtype.kind != "u" or predictor != 1 or bits % 8 == 0:
            raise ValueError(f"its samples of {bits} bits are not supported")
        digits = np.unpackbits(rows, axis=1, count=shape[0] * shape[1] * bits)
        weights = (2 ** np.arange(bits)[::-1]).astype(dtype)
        return np.einsum("...b,b", digits.reshape(count, *shape, bits), weights)
    if predictor == _FLOAT_DIFFERENCES:  # the first bytes of all numbers, then the second, ...
        summed = rows.reshape(count, -1, shape[1]).cumsum(axis=1, dtype=np.uint8)
        rows, order = summed.reshape(count, dtype.itemsize, -1).swapaxes(1, 2).copy(), ">"
    whole = rows.view(f"{order}u{dtype.itemsize}").astype(f"u{dtype.itemsize}")
    whole = whole.reshape(count, *shape)
    return (whole.cumsum(axis=1, dtype=whole.dtype) if predictor == _DIFFERENCES else whole).view(
        dtype
    )
