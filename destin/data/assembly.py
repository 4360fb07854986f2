"""Turn what a reader found into a data set: one format for both splits, and notes on it."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from destin.data.dataset import Dataset, Split
from destin.data.formats.base import Part, Reading
from destin.data.image_format import ImageFormat
from destin.data.images import StoredImages, measure_scaling, new_images, resized
from destin.data.labels.classes import SplitLabels, settle
from destin.data.labels.spelling import FEW_LABELS, is_fraction, tidy
from destin.data.limits import CHUNK_BYTES
from destin.data.options import NAME
from destin.data.pixels.layout import AxisLayout, expected_shapes, infer_layout, matching_layout
from destin.data.pixels.polarity import OPPOSITE, common_polarity, polarities
from destin.data.pixels.resizing import can_convert
from destin.data.pixels.scaling import DECODED, MEASURES, file_scaling
from destin.data.text import counted, describe, listing, printable

_MOST_PLACES = 5


def assemble(parts: list[Part], reading: Reading, invert: bool) -> Dataset:
    """The data set whose training split is the first part."""
    reading.notes += _unused_options(parts[0], reading)
    settled = _settled(parts, reading)
    if settled[0] is not None and settled[-1] is None:
        reading.notes.append("The test split has no labels, so it is not used.")
        parts = parts[:1]
    like, splits = reading.like, []
    for part in parts:
        if like is None:
            images = new_images(part.name, part.store, _layout(part, None, reading.clips), invert)
            images = resized(images, reading.wanted_size)
            like = images.format
        else:
            images = _conformed(part, like, reading, invert)
        if reading.like and part is parts[-1]:
            reading.notes += _polarity_notes(images, part.names, like.polarity)
        reading.notes += _shape_notes(images)
        splits.append(Split(images, None, part.names))
    train, unlabelled = _divided(splits[0], settled[0])
    test = _divided(splits[1], settled[1])[0] if len(splits) > 1 else None
    reading.notes += _class_notes(train, test)
    notes = list(dict.fromkeys(reading.notes))
    return Dataset(reading.name, train, test, notes, reading.skipped, unlabelled)


def _unused_options(part: Part, reading: Reading) -> Iterator[str]:
    options = reading.layout
    if reading.everything or part.names:
        return
    if options.levels or options.labels == NAME:
        yield "The layout of folders and names has no effect, since these are not picture files."
    if options.column and part.lines is None:
        yield "The column of labels has no effect, since this is not a table."


def _settled(parts: list[Part], reading: Reading) -> list[SplitLabels | None]:
    """The labels of each part that has any, with a note on those that are missing."""
    given = [part.labels if reading.wants_labels else None for part in parts]
    if len(given) > 1 and _is_withheld(*given):
        given[1] = None
    meant = {label for part in parts for label in part.meant}
    if given[0] is not None and given[0].dtype.kind == "U" and not meant:
        _refuse_measurements(parts[0], given[0])
    found = iter(settle([x for x in given if x is not None], reading.classes, meant, reading.notes))
    settled = [None if labels is None else next(found) for labels in given]
    for part, own in zip(parts, settled, strict=True):
        if own is not None and not own.has_label.all():
            reading.notes.append(_missing_note(part, own.has_label, part is parts[0]))
    return [own if own is not None and own.has_label.any() else None for own in settled]


def _refuse_measurements(part: Part, labels: np.ndarray) -> None:
    found, rows = np.unique(labels, return_index=True)
    fractions = [row for text, row in zip(found, rows, strict=True) if is_fraction(tidy(text))]
    if len(labels) > FEW_LABELS and 2 * len(fractions) > len(labels):
        raise ValueError(
            f"{part.name}: {printable(part.place(min(fractions)))} has the label "
            f"{labels[min(fractions)]}, and most others are measurements too; "
            "give classes, or use --layout unlabelled"
        )


def _is_withheld(train: np.ndarray | None, test: np.ndarray | None) -> bool:
    """Competitions fill the labels of their test split with -1."""
    if train is None or test is None:
        return False
    return str(test[0]) == "-1" and bool((test == test[0]).all()) and "-1" not in train.astype(str)


def _missing_note(part: Part, has_label: np.ndarray, is_training: bool) -> str:
    assert part.labels is not None
    rows = np.flatnonzero(~has_label).tolist()
    marks = [str(part.labels[row]).strip() for row in rows[:_MOST_PLACES]]
    places = [part.place(r) + (f": '{m}'" if m else "") for r, m in zip(rows, marks, strict=False)]
    more = f" and {len(rows) - len(places):,} more" if len(rows) > len(places) else ""
    has, it = ("has", "it is") if len(rows) == 1 else ("have", "they are")
    return (
        f"{part.name}: {counted(len(rows), 'image')} {has} a missing or damaged label "
        f"({listing(places)}{more}), so {it} unlabelled"
        + ("." if is_training else ", and left out of the test split.")
        + (" If that is a class, give it another name." if any(marks) else "")
    )


def _divided(split: Split, settled: SplitLabels | None) -> tuple[Split, Split | None]:
    """The images that have labels, and the others."""
    if settled is None or settled.has_label.all():
        return replace(split, labels=settled.labels if settled else None), None
    labelled = replace(split.take(np.flatnonzero(settled.has_label)), labels=settled.labels)
    return labelled, split.take(np.flatnonzero(~settled.has_label))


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


def _layout(part: Part, like: ImageFormat | None, clips: bool) -> AxisLayout:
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
