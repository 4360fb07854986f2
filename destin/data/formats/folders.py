"""Image files, labelled by their folders: [train|test|val]/class/image."""

import re
from collections import Counter

import numpy as np

from destin.data.entries import Entry
from destin.data.formats.base import (
    SPLIT_WORDS,
    TRAIN,
    Part,
    Reading,
    splits_to_read,
    words,
)
from destin.data.formats.decoding import common_size, decode_all
from destin.data.text import counted

_NAME = re.compile(
    r".*\.(a?png|jpe?g|jpe|jfif|bmp|gif|tiff?|webp|p[bgpn]m|jp2|avif|ico|tga|hei[cf])", re.DOTALL
)
_MAGIC = (b"\x89PNG", b"\xff\xd8\xff", b"GIF8", b"II*\0", b"MM\0*")

Labelled = list[tuple[Entry, str | None]]


def is_named(entry: Entry) -> bool:
    return bool(_NAME.fullmatch(entry.filename))


def starts(head: bytes) -> bool:
    return head.startswith(_MAGIC) or (head[:4], head[8:12]) == (b"RIFF", b"WEBP")


def read(entries: list[Entry], reading: Reading) -> list[Part]:
    if reading.clips:
        raise ValueError(
            f"{reading.name}: holds still images; expected clips, as an .npz of shape "
            "(n, frames, height, width) or (n, frames, height, width, channels)"
        )
    found = _by_split(entries, reading)
    splits = [_by_class(found[split], reading) for split in splits_to_read(found, reading)]
    size = common_size([entry for entry, _ in splits[0]], reading)
    parts = []
    for files in splits:
        part, kept = decode_all([entry for entry, _ in files], size, reading)
        if not kept:
            name, reason = reading.skipped[-1]
            raise ValueError(
                f"{reading.name}: no image could be read; {files[-1][0].name}: {reason}"
            )
        if files[0][1] is not None:
            part.labels = np.array([files[index][1] for index in kept])
        parts.append(part)
    return parts


def _by_split(entries: list[Entry], reading: Reading) -> dict[str, dict[tuple[str, ...], Entry]]:
    """For each split, its files by their path below the split's folder."""
    files = _below_wrappers({entry.parts: entry for entry in entries})
    folders = Counter(parts[0] for parts in files if len(parts) > 1)
    named = {folder: split for folder in folders if (split := _split_named(folder))}
    # "test" or "training shoe" among other folders is a class like them.
    if len(named) < len(folders) and not _are_splits(named, files):
        return {TRAIN: files}
    found: dict[str, dict[tuple[str, ...], Entry]] = {}
    for parts, entry in files.items():
        if parts[0] in named and len(parts) > 1:
            found.setdefault(named[parts[0]], {})[parts] = entry
    if not found:
        return {TRAIN: files}
    if outside := len(files) - sum(map(len, found.values())):
        reading.notes.append(f"Left out: {counted(outside, 'image')} outside the split folders.")
    return {split: _below_wrappers(files) for split, files in found.items()}


def _split_named(folder: str) -> str | None:
    splits = {SPLIT_WORDS[word] for word in words(folder) if word in SPLIT_WORDS}
    return splits.pop() if len(splits) == 1 else None


def _are_splits(named: dict[str, str], files: dict[tuple[str, ...], Entry]) -> bool:
    """Whether the training folder has classes of its own."""
    return any(named.get(parts[0]) == TRAIN and len(parts) > 2 for parts in files)


def _below_wrappers(files: dict[tuple[str, ...], Entry]) -> dict[tuple[str, ...], Entry]:
    """Drop the leading folders that hold nothing but one other folder."""
    while len({parts[0] for parts in files}) == 1 and min(map(len, files)) > 1:
        files = {parts[1:]: entry for parts, entry in files.items()}
    return files


def _by_class(files: dict[tuple[str, ...], Entry], reading: Reading) -> Labelled:
    """Each file with the name of its top folder, or all without labels if there are no folders."""
    labelled: Labelled = [(entry, parts[0]) for parts, entry in files.items() if len(parts) > 1]
    if len({label for _, label in labelled}) < 2:
        return [(entry, None) for entry in files.values()]
    loose = [entry for parts, entry in files.items() if len(parts) == 1]
    reading.skipped += [(entry.location, "not in a class folder") for entry in loose]
    return labelled
