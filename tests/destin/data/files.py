"""Write images in each format without the code under test, and compare what is read."""

import gzip
import io
import struct
import zipfile
import zlib

import numpy as np
from numpy.testing import assert_array_equal
from PIL import Image

IDX_TYPES = {"uint8": 8, "int8": 9, "int16": 11, "int32": 12, "float32": 13, "float64": 14}


def idx_bytes(array):
    header = struct.pack(
        f">2xBB{array.ndim}I", IDX_TYPES[array.dtype.name], array.ndim, *array.shape
    )
    return header + array.astype(array.dtype.newbyteorder(">")).tobytes()


def npy_bytes(array):
    buffer = io.BytesIO()
    np.save(buffer, array)
    return buffer.getvalue()


def zip_bytes(files, compression=zipfile.ZIP_DEFLATED):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", compression) as archive:
        for name, data in files.items():
            archive.writestr(zipfile.ZipInfo(name), data, compression)
    return buffer.getvalue()


def gzip_bytes(data):
    return gzip.compress(data, 1, mtime=0)


def picture_bytes(image, format="PNG", **options):
    buffer = io.BytesIO()
    image = image if isinstance(image, Image.Image) else Image.fromarray(image)
    image.save(buffer, format, **options)
    return buffer.getvalue()


def idx_files(images, labels, prefix="train"):
    return {
        f"{prefix}-images-idx3-ubyte": idx_bytes(images),
        f"{prefix}-labels-idx1-ubyte": idx_bytes(labels.astype(np.uint8)),
    }


def class_files(images, labels, prefix=""):
    pairs = enumerate(zip(images, labels, strict=True))
    return {f"{prefix}{label}/{i}.png": picture_bytes(image) for i, (image, label) in pairs}


def csv_rows(images, labels, header=True):
    """Rows of text cells, with the label first."""
    flat = images.reshape(len(images), -1)
    rows = [[str(label), *map(str, row.tolist())] for label, row in zip(labels, flat, strict=True)]
    return [["label", *(f"pixel{i}" for i in range(flat.shape[1]))], *rows] if header else rows


def csv_text(rows, separator=",", end="\n"):
    return "".join(separator.join(row) + end for row in rows)


def cifar_bytes(images, *labels):
    planes = images.transpose(0, 3, 1, 2).reshape(len(images), -1)
    return np.column_stack([*labels, planes]).astype(np.uint8).tobytes()


def write(folder, files):
    for name, data in files.items():
        path = folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(data.encode() if isinstance(data, str) else data)
    return folder


def write_one(folder, name, data):
    return write(folder, {name: data}) / name


def read_all(images):
    return images.read(np.arange(len(images)))


def as_floats(images):
    """What bytes must be read as, to the last bit."""
    floats = (images / 255).astype(np.float32)
    return floats[..., None] if floats.ndim == 3 else floats


def assert_holds(split, images, labels):
    assert_array_equal(read_all(split.images), as_floats(images), strict=True)
    if labels is None:
        assert split.labels is None
    else:
        assert split.labels.tolist() == list(labels)


def said(dataset):
    return "\n".join(dataset.summary())


FORMATS = {
    "idx": idx_files,
    "gzip": lambda x, y: {n: gzip_bytes(d) for n, d in idx_files(x, y).items()},
    "png": class_files,
    "zip": lambda x, y: {"a.zip": zip_bytes(class_files(x, y))},
    "npy": lambda x, y: {"x.npy": npy_bytes(x / 255), "y.npy": npy_bytes(y)},
    "npz": lambda x, y: {"a.npz": zip_bytes({"x.npy": npy_bytes(x), "y.npy": npy_bytes(y)})},
    "csv": lambda x, y: {"a.csv": csv_text(csv_rows(x, y))},
}


def png_bytes(samples, bits, transparent=None):
    """A grey or colour PNG of any depth, perhaps with a transparent colour."""

    def chunk(kind, data):
        return (
            struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))
        )

    height, width, *channels = samples.shape
    kind = {(): 0, (2,): 4, (3,): 2, (4,): 6}[tuple(channels)]
    rows = b"".join(b"\0" + packed(row, bits, ">") for row in samples)
    key = b"" if transparent is None else chunk(b"tRNS", np.array(transparent, ">u2").tobytes())
    header = chunk(b"IHDR", struct.pack(">IIBBBBB", width, height, bits, kind, 0, 0, 0))
    return (
        b"\x89PNG\r\n\x1a\n"
        + header
        + key
        + chunk(b"IDAT", zlib.compress(rows))
        + chunk(b"IEND", b"")
    )


def tiff_bytes(samples, photometric=1, order="<", bits=None, deflate=False, tags=()):
    """A TIFF of one strip, with the samples' own type."""
    height, width, channels = np.atleast_3d(samples).shape
    bits = bits or 8 * samples.dtype.itemsize
    data = b"".join(packed(row, bits, order) for row in samples)
    data = zlib.compress(data) if deflate else data
    form = {"u": 1, "i": 2, "f": 3}[samples.dtype.kind]
    fields = {256: [width], 257: [height], 258: [bits] * channels, 259: [8 if deflate else 1]}
    fields |= {262: [photometric], 273: [8], 277: [channels], 278: [height], 279: [len(data)]}
    fields |= {339: [form] * channels, **dict(tags)}
    body, directory = data + bytes(len(data) % 2), b""
    for tag, values in sorted(fields.items()):
        cell = struct.pack(f"{order}{len(values)}H", *values)
        if len(cell) > 4:
            cell, body = struct.pack(f"{order}I", 8 + len(body)), body + cell
        directory += struct.pack(f"{order}HHI", tag, 3, len(values)) + cell.ljust(4, b"\0")
    start = (b"II" if order == "<" else b"MM") + struct.pack(f"{order}HI", 42, 8 + len(body))
    return start + body + struct.pack(f"{order}H", len(fields)) + directory + bytes(4)


def packed(row, bits, order):
    if bits % 8:
        return np.packbits(row.reshape(-1, 1) >> np.arange(bits)[::-1] & 1).tobytes()
    return row.astype(f"{order}{row.dtype.kind}{bits // 8}").tobytes()


def numbered(paths):
    """A plain picture for each path, whose brightness is its place in the list."""
    paths = paths.split() if isinstance(paths, str) else paths
    return {path: picture_bytes(np.full((4, 4), i, np.uint8)) for i, path in enumerate(paths)}


def found(dataset):
    """Where each picture of `numbered` ended up, by its number: "train cat", "test" or "spare"."""
    places = {}
    splits = {"train": dataset.train, "test": dataset.test, "spare": dataset.unlabelled}
    for role, split in splits.items():
        for i, image in enumerate(read_all(split.images) if split else []):
            label = "" if split.labels is None else f" {split.labels[i]}"
            assert places.setdefault(round(255 * image.mean()), role + label) == role + label
    return places


def assert_found(dataset, expected):
    """`expected` has a place for each picture, with commas between; "-" is left out."""
    places = [place.strip() for place in expected.split(",")]
    assert found(dataset) == {i: place for i, place in enumerate(places) if place != "-"}
