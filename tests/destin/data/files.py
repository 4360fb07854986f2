"""Write images in each format without the code under test, and compare what is read."""

import gzip
import io
import struct
import zipfile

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
