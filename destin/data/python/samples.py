"""Gather images that come one at a time: PIL images, and torch's Datasets and DataLoaders.

One pass copies them into a spool. Labels need that pass anyway, and it fixes the outcome of
random transforms and of shuffling, so that an index always means the same image.
"""

import sys
from collections.abc import Iterable, Iterator, Mapping
from itertools import chain
from typing import Any

import numpy as np
from PIL import Image

from destin.data.formats.base import Part, Reading
from destin.data.pictures import append_picture, common_size, picture_spool, pixels_of, upright
from destin.data.pixels.layout import AxisLayout, infer_layout
from destin.data.pixels.resizing import conform
from destin.data.pixels.stores import ArrayStore, Spool

_IMAGE_KEYS = ("image", "img", "pixel_values", "x")
_LABEL_KEYS = ("label", "labels", "target", "y")
_SIZES_SAMPLED = 100
_PROGRESS_STEP = 500


def is_torch(value: Any, *path: str) -> bool:
    """Whether `value` is of the torch class at `path`. If torch is not loaded, it cannot be."""
    found = sys.modules.get("torch")
    for name in path:
        found = getattr(found, name, None)
    return isinstance(found, type) and isinstance(value, found)


def to_numpy(value: Any) -> np.ndarray:
    """An array, which shares the memory of a tensor on the CPU."""
    if not is_torch(value, "Tensor"):
        return np.asarray(value)
    if is_torch(value, "masked", "MaskedTensor"):
        value = value.get_data()
    is_exotic = value.is_floating_point() and value.element_size() < 4  # NumPy has no bfloat16
    return (value.float() if is_exotic else value).numpy(force=True)


def unmasked(values: Any, name: str, index: int | None = None) -> np.ndarray:
    """The array of all images, or of image `index`. A masked value has no meaning as a pixel."""
    if is_torch(values, "masked", "MaskedTensor"):
        values = np.ma.array(to_numpy(values), mask=~to_numpy(values.get_mask()))
    elif isinstance(values, list | tuple) and values and not np.isscalar(values[0]):
        values = [unmasked(v, name, i if index is None else index) for i, v in enumerate(values)]
    if np.ma.isMaskedArray(values) and np.ma.is_masked(values):
        mask = np.ma.getmaskarray(values)
        index = int(mask.argmax()) // mask[:1].size if index is None and mask.ndim else index
        raise ValueError(
            f"{name}: image {index or 0} has masked values, which are no pixels; "
            "fill them, as X.filled(0) does, or leave such images out"
        )
    return to_numpy(values)


def gather(source: Any, reading: Reading, size: tuple[int, int] | None) -> Part:
    """The images and labels of a Dataset, a DataLoader or a list.

    PIL images are brought to `size`, or else keep the size they share, or get a small common one.
    Arrays are resized only if `reading` has a size.
    """
    samples = _samples(source)
    first = next(samples, None)
    if first is None:
        raise ValueError(f"{reading.name}: found 0 sample(s), while a minimum of 1 is required")
    labels: list[Any] = []
    images = _images(chain([first], samples), labels, _length(source), reading)
    if isinstance(first[0], Image.Image):
        if size is None:
            sizes = sample_sizes(source) or [upright(first[0]).size[::-1]]
            size = sizes[0] if len(set(sizes)) == 1 else common_size(sizes)
        spool = picture_spool(reading.name, size)
        for image in images:
            spool = append_picture(spool, pixels_of(_picture(image, len(spool), reading), size))
        spool.originals = tuple(source) if isinstance(source, list | tuple) else ()
        part = Part(reading.name, spool, layout=AxisLayout(spool.shape[1:]), decoded=True)
    else:
        arrays = (unmasked(image, reading.name, index) for index, image in enumerate(images))
        if size and reading.size:
            arrays = (resized_array(array, size, reading) for array in arrays)
        part = Part(reading.name, _spool_arrays(arrays, reading.name))
    part.labels = None if first[1] is None else _label_array(labels, reading.name)
    return part


def sample_sizes(source: Any) -> list[tuple[int, int]]:
    """The heights and widths of some of the PIL images in a source that has an index."""
    count = _length(source)
    images = (image_and_label(source[i])[0] for i in range(0, count, 1 + count // _SIZES_SAMPLED))
    return [upright(image).size[::-1] for image in images if isinstance(image, Image.Image)]


def check_same_shape(name: str, index: int, shape: tuple[int, ...], first: tuple[int, ...]) -> None:
    """Arrays are not resized unasked, since their sizes are the caller's own doing."""
    if shape != first:
        raise ValueError(
            f"{name}: image {index} has shape {shape}, but image 0 has {first}; "
            "give all the same channels, and set size= if their sizes differ"
        )


def resized_array(image: np.ndarray, size: tuple[int, int], reading: Reading) -> np.ndarray:
    """One image or clip at `size`, channels last, in its own type so that it keeps its scale."""
    is_usable = image.dtype.kind in "buif" and image.size
    layout = infer_layout(ArrayStore(image[None]), reading.clips) if is_usable else None
    if layout is None:
        return image
    planes = layout.arrange(image[None]).astype(np.float32)
    values = conform(planes, (*size, layout.shape[-1]))[0]
    return (values if image.dtype.kind == "f" else np.rint(values)).astype(image.dtype)


def _samples(source: Any) -> Iterator[tuple[Any, Any]]:
    if is_indexed(source):
        yield from (image_and_label(source[index]) for index in range(len(source)))
        return
    is_batched = getattr(source, "batch_sampler", None) is not None
    for images, labels in map(image_and_label, source):
        if not is_batched:
            yield images, labels
        else:
            yield from zip(images, [None] * len(images) if labels is None else labels, strict=True)


def is_indexed(source: Any) -> bool:
    return not any(is_torch(source, "utils", "data", k) for k in ("DataLoader", "IterableDataset"))


def _length(source: Any) -> int:
    return len(source) if is_indexed(source) else 0


def image_and_label(sample: Any) -> tuple[Any, Any]:
    if isinstance(sample, Mapping):
        image, label = (
            next((sample[key] for key in keys if key in sample), None)
            for keys in (_IMAGE_KEYS, _LABEL_KEYS)
        )
        if image is None:
            raise ValueError(f"a sample has the keys {list(sample)}; expected one called 'image'")
        return image, label
    if isinstance(sample, tuple | list):
        return sample[0], sample[1] if len(sample) > 1 else None
    return sample, None


def _images(
    samples: Iterable[tuple[Any, Any]], labels: list[Any], total: int, reading: Reading
) -> Iterator[Any]:
    """The images, while their labels are added to `labels`."""
    for image, label in samples:
        if len(labels) % _PROGRESS_STEP == 0:
            reading.progress("Reading images", len(labels), total)
        value = to_numpy(label) if is_torch(label, "Tensor") else label
        if np.size(value) != 1 or not (label is None or np.asarray(value).dtype.kind in "buifSU"):
            raise ValueError(f"{reading.name}: the target of image {len(labels)} is not one class")
        labels.append(None if np.ma.is_masked(value) else np.asarray(value).item())
        yield image
    reading.progress("Reading images", len(labels), len(labels))


def _label_array(labels: list[Any], name: str) -> np.ndarray:
    if None in labels:
        raise ValueError(f"{name}: image {labels.index(None)} has no label, but image 0 has one")
    is_mixed = len({isinstance(label, str) for label in labels}) > 1
    return np.array(labels, object if is_mixed else None)  # or NaN would become the name "nan"


def _picture(image: Any, index: int, reading: Reading) -> Image.Image:
    if not isinstance(image, Image.Image):
        raise ValueError(f"{reading.name}: image {index} is not a PIL image, but image 0 is")
    return image


def _spool_arrays(images: Iterator[np.ndarray], name: str) -> Spool:
    first = next(images)
    if first.dtype.kind not in "buif" or not first.size:
        raise ValueError(
            f"{name}: expected images of real numbers, got {first.dtype} {first.shape}"
        )
    spool = Spool(name, first.shape, first.dtype)
    for image in chain([first], images):
        check_same_shape(name, len(spool), image.shape, first.shape)
        if not np.can_cast(image.dtype, spool.dtype):
            raise ValueError(
                f"{name}: image {len(spool)} has type {image.dtype}, but image 0 has {first.dtype}"
            )
        spool.append(image[None])
    return spool
