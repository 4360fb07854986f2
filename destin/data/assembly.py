"""Turn what a reader found into a data set: one format for both splits, and notes on it."""

import math
from dataclasses import replace

import numpy as np

from destin.data.dataset import Dataset, Split
from destin.data.formats.base import Part, Reading
from destin.data.image_format import ImageFormat
from destin.data.images import StoredImages, images_like, new_images
from destin.data.labels import harmonise
from destin.data.layout import Layout, expected_shapes, infer_layout, matching_layout
from destin.data.limits import CHUNK_BYTES
from destin.data.polarity import OPPOSITE, common_polarity, polarities
from destin.data.resizing import can_convert
from destin.data.scaling import MEASURES, PIXELS
from destin.data.text import counted, describe, listing


def assemble(parts: list[Part], reading: Reading, invert: bool) -> Dataset:
    """The data set whose training split is the first part."""
    like = reading.like or _own_format(parts, reading, invert)
    labelled = iter(harmonise([part.labels for part in parts if part.labels is not None]))
    splits = []
    for part in parts:
        images = _conformed(part, like, reading, invert)
        splits.append(Split(images, None if part.labels is None else next(labelled), part.names))
        if reading.like and part is parts[-1]:
            reading.notes += _polarity_notes(images, part.names, like.polarity)
    train, test = splits[0], splits[1] if len(splits) > 1 else None
    if test and train.labels is not None:
        if test.labels is None:
            reading.notes.append("The test split has no labels, so it is not used.")
            test = None
        elif len(unseen := np.setdiff1d(test.labels, train.labels)):
            reading.notes.append(f"Classes only in the test split: {listing(unseen.tolist())}.")
    return Dataset(reading.name, train, test, list(dict.fromkeys(reading.notes)), reading.skipped)


def _own_format(parts: list[Part], reading: Reading, invert: bool) -> ImageFormat:
    part = parts[0]
    found = new_images(part.name, part.store, _layout(part, None, reading.clips), invert).format
    if reading.size is None:
        return found
    *frames, _, _, channels = found.shape
    return replace(found, shape=(*frames, reading.size, reading.size, channels))


def _conformed(part: Part, like: ImageFormat, reading: Reading, invert: bool) -> StoredImages:
    layout = _layout(part, like, reading.clips)
    if not can_convert(layout.shape[-1], like.shape[-1]):
        raise _wrong_shape(part, like, reading.clips)
    if part.names is not None and reading.like:  # decoded pictures know their own white
        if like.values == MEASURES:
            reading.notes.append(
                "The model learned from values that are not plain pixels, standardised ones "
                "perhaps; image files are read as 0 to 1."
            )
        like = replace(like, scale=1.0, values=PIXELS)
    images = images_like(part.name, part.store, layout, like, invert)
    if layout.shape != images.shape and len(images):
        reading.notes.append(
            f"Converted from {describe(layout.shape)} to {describe(images.shape)}."
        )
    return images


def _layout(part: Part, like: ImageFormat | None, clips: bool) -> Layout:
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


def _polarity_notes(images: StoredImages, names: list[str] | None, learned: str) -> list[str]:
    """Say which images are the negative of what the model knows."""
    if learned not in OPPOSITE or not len(images):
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
