"""Turn what a reader found into a data set: one format for both splits, and notes on it."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from destin.data.dataset import Dataset, Split
from destin.data.formats.base import Part, Reading
from destin.data.image_format import ImageFormat
from destin.data.images import StoredImages, measure_scaling, new_images
from destin.data.labels.forms import harmonise
from destin.data.limits import CHUNK_BYTES
from destin.data.pixels.layout import Layout, expected_shapes, infer_layout, matching_layout
from destin.data.pixels.polarity import OPPOSITE, common_polarity, polarities
from destin.data.pixels.resizing import can_convert
from destin.data.pixels.scaling import DECODED, MEASURES, file_scaling
from destin.data.text import counted, describe, listing


def assemble(parts: list[Part], reading: Reading, invert: bool) -> Dataset:
    """The data set whose training split is the first part."""
    if parts[0].labels is not None and parts[-1].labels is None:
        reading.notes.append("The test split has no labels, so it is not used.")
        parts = parts[:1]
    labelled = iter(harmonise([part.labels for part in parts if part.labels is not None]))
    like, splits = reading.like, []
    for part in parts:
        if like is None:
            images = _measured(part, reading, invert)
            like = images.format
        else:
            images = _conformed(part, like, reading, invert)
        if reading.like and part is parts[-1]:
            reading.notes += _polarity_notes(images, part.names, like.polarity)
        reading.notes += _shape_notes(images)
        splits.append(Split(images, None if part.labels is None else next(labelled), part.names))
    train, test = splits[0], splits[1] if len(splits) > 1 else None
    reading.notes += _class_notes(train, test)
    return Dataset(reading.name, train, test, list(dict.fromkeys(reading.notes)), reading.skipped)


def _measured(part: Part, reading: Reading, invert: bool) -> StoredImages:
    images = new_images(part.name, part.store, _layout(part, None, reading.clips), invert)
    *frames, height, width, channels = images.shape
    shape = (*frames, *(reading.wanted_size or (height, width)), channels)
    return replace(images, format=replace(images.format, shape=shape))


def _conformed(part: Part, like: ImageFormat, reading: Reading, invert: bool) -> StoredImages:
    layout = _layout(part, like, reading.clips)
    if not can_convert(layout.shape[-1], like.shape[-1]):
        raise _wrong_shape(part, like, reading.clips)
    own = DECODED if part.decoded else measure_scaling(part.name, part.store)
    if like.values == MEASURES and like.scale == 1 and (part.decoded or own.scale > 1):
        reading.notes.append(
            "The model learned from values that are not plain pixels, standardised ones perhaps; "
            "these images need the same treatment."
        )
    scaling = own if part.decoded else file_scaling(own, like.scaling)
    wanted = like.for_length_of(layout.shape)
    return StoredImages(part.name, part.store, layout, wanted, scaling, invert)


def _layout(part: Part, like: ImageFormat | None, clips: bool) -> Layout:
    if part.store.dtype.kind not in "buif":
        raise ValueError(f"{part.name}: holds text; expected images of real numbers")
    layout = part.layout
    if layout is None and like:
        layout = matching_layout(part.store.shape[1:], like)
        if layout and len(part.store.shape) == 2:  # each file has its own order of colours
            own = infer_layout(part.store, clips)
            layout = own if own and own.shape == layout.shape else layout
    layout = layout or infer_layout(part.store, clips)
    if layout is None or (len(layout.shape) == 4) != clips:
        raise _wrong_shape(part, like, clips)
    if not part.transposed:
        return layout
    *frames, height, width, channels = layout.shape
    return replace(layout, shape=(*frames, width, height, channels), transposed=True)


def _wrong_shape(part: Part, like: ImageFormat | None, clips: bool) -> ValueError:
    return ValueError(
        f"{part.name}: expected {expected_shapes(clips, like)}, got shape {part.store.shape}"
    )


def _class_notes(train: Split, test: Split | None) -> Iterator[str]:
    if test is None or test.labels is None or train.labels is None:
        return
    if unseen := np.setdiff1d(test.labels, train.labels).tolist():
        yield f"Classes only in the test split: {listing(unseen)}."


def _shape_notes(images: StoredImages) -> Iterator[str]:
    if images.layout.transposed:
        yield "EMNIST stores its images transposed; they are turned upright."
    if images.layout.shape != images.shape:
        yield f"Converted from {describe(images.layout.shape)} to {describe(images.shape)}."


def _polarity_notes(images: StoredImages, names: list[str] | None, learned: str) -> list[str]:
    """Say which images are the negative of what the model knows."""
    if learned not in OPPOSITE:
        return []
    indices = images.store.sample_indices() if names is None else np.arange(len(images))
    pieces = min(len(indices), 1 + len(indices) * math.prod(images.shape) // CHUNK_BYTES)
    each = np.concatenate([polarities(images.read(i)) for i in np.array_split(indices, pieces)])
    opposite = np.flatnonzero(each == OPPOSITE[learned])
    if common_polarity(each) == OPPOSITE[learned]:
        which = "The images look"
    elif names is not None and len(opposite):
        which = f"{counted(len(opposite), 'image')} ({listing([names[i] for i in opposite])})"
        which += " looks" if len(opposite) == 1 else " look"
    else:
        return []
    remedy = "leave out --invert" if images.invert else "use --invert"
    return [f"{which} {OPPOSITE[learned]}, but the model learned {learned}; {remedy}."]
