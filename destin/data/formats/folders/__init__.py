"""Image files, labelled by their folders, by a table beside them or by their own names."""

from dataclasses import replace

import numpy as np

from destin.data.files.entries import Entry, natural_order
from destin.data.formats.base import Part, Reading, splits_to_read
from destin.data.formats.decoding import decode_all, is_picture, size_for, starts_picture
from destin.data.formats.folders.classes import by_file_names, by_folders, file_name_notes
from destin.data.formats.folders.tables import by_tables
from destin.data.formats.folders.tree import Placed, in_named_splits
from destin.data.labels.spelling import marks_missing
from destin.data.options import CLASS, NAME
from destin.data.text import counted

is_named, starts = is_picture, starts_picture


def read(entries: list[Entry], reading: Reading) -> list[Part]:
    found: dict[str, list[Placed]] = {}
    for picture in _placed(entries, reading):
        found.setdefault(picture.split, []).append(picture)
    labelled = [split for split, pictures in found.items() if any(p.label for p in pictures)]
    parts, size = [], None
    for split in splits_to_read(found, reading, labelled):
        pictures = found[split]
        if has_labels := any(picture.label is not None for picture in pictures):
            # By file name first: that mixes the classes, and restores the order of an export.
            pictures.sort(key=lambda picture: natural_order(picture.entry.parts[-1]))
        files = [picture.entry for picture in pictures]
        size = size or size_for(files, reading)
        part, kept = decode_all(files, size, reading)
        if has_labels:
            part.labels = np.array([pictures[index].label or "" for index in kept])
            part.meant = _folder_classes(pictures, reading)
        parts.append(part)
    return parts


def _folder_classes(pictures: list[Placed], reading: Reading) -> frozenset[str]:
    """Nobody makes a folder by a slip of the finger."""
    names = {picture.label for picture in pictures if picture.label and not picture.is_listed}
    are_all = CLASS in reading.layout.levels
    return frozenset(name for name in names if are_all or not marks_missing(name))


def _placed(entries: list[Entry], reading: Reading) -> list[Placed]:
    """What the folders alone suggest is said only if their classes are the ones in use."""
    draft = replace(reading, notes=[], skipped=[])
    try:
        placed = by_folders(entries, draft)
    except ValueError:  # a table may still tell the pictures apart
        bare = in_named_splits(entries)
        if reading.layout.levels or not (tabled := by_tables(bare, bare, reading)):
            raise
        return tabled
    bare = _without_classes(placed, entries, draft)
    if not reading.wants_labels or reading.layout.labels == NAME:
        found = by_file_names(bare, reading) if reading.wants_labels else bare
    else:
        found = by_tables(placed, bare, reading) or []
    if found:
        if left := len(entries) - len(found):
            reading.notes.append(f"Left out {counted(left, 'image')} outside the split folders.")
        return found
    reading.notes += draft.notes
    reading.skipped += draft.skipped
    if not any(picture.label for picture in placed):
        reading.notes += file_name_notes(placed)
    return placed


def _without_classes(placed: list[Placed], entries: list[Entry], draft: Reading) -> list[Placed]:
    """The pictures in their splits, with those that were skipped for lying in no class folder."""
    strays = {location for location, _ in draft.skipped}
    splits = {picture.entry.parts[:-2]: picture.split for picture in placed}
    return [Placed(picture.entry, picture.split) for picture in placed] + [
        Placed(entry, splits.get(entry.parts[:-1], placed[0].split))
        for entry in entries
        if entry.location in strays
    ]
