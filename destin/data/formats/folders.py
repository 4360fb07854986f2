"""Image files, labelled by their folders: [train|test|val]/class/image."""

from collections.abc import Container

import numpy as np

from destin.data.files.entries import Entry, natural_order
from destin.data.formats.base import TRAIN, Part, Reading, split_named, splits_to_read
from destin.data.formats.decoding import decode_all, is_picture, size_for, starts_picture
from destin.data.text import counted, listing

Tree = dict[tuple[str, ...], Entry]  # files by their path below some folder


def is_named(entry: Entry) -> bool:
    return is_picture(entry)


def starts(head: bytes) -> bool:
    return starts_picture(head)


def read(entries: list[Entry], reading: Reading) -> list[Part]:
    found = _by_split(_unwrapped({entry.parts: entry for entry in entries}), reading)
    labelled = [split for split, files in found.items() if _subfolders(_unwrapped(files))]
    classes: set[str] = set()
    parts, size = [], None
    for split in splits_to_read(found, reading, labelled):
        files, labels = _by_class(found[split], classes, reading)
        size = size or size_for(files, reading)
        part, kept = decode_all(files, size, reading)
        if labels:
            part.labels, classes = np.array(labels)[kept], set(labels)
        parts.append(part)
    return parts


def _by_split(files: Tree, reading: Reading) -> dict[str, Tree]:
    folders = _subfolders(files)
    named = {folder: split for folder in folders if (split := split_named(folder))}
    has_classes = any(_subfolders(folders[folder]) for folder in named)
    # Beside "car" and "bus", a folder of images called "train" is a class.
    if not named or (len(set(named.values())) < len(folders) and not has_classes):
        return {TRAIN: files}
    if TRAIN not in named.values():
        named |= dict.fromkeys(folders.keys() - named.keys(), TRAIN)
    if len(set(named.values())) < len(named):
        raise ValueError(
            f"{reading.name}: more than one folder could hold the same split "
            f"({listing(sorted(named))}); name one of them, or remove the others"
        )
    if outside := len(files) - sum(len(folders[folder]) for folder in named):
        reading.notes.append(f"Left out {counted(outside, 'image')} outside the split folders.")
    return {split: folders[folder] for folder, split in named.items()}


def _by_class(files: Tree, known: set[str], reading: Reading) -> tuple[list[Entry], list[str]]:
    """The files and their classes, which are none unless there are class folders."""
    files = _unwrapped(files, known)
    folders = _subfolders(files)
    if len(folders) < 2 and not known & folders.keys():
        return list(files.values()), _lone_class(list(files.values()), reading)
    for name, tree in list(folders.items()):
        inner = _subfolders(tree).keys()
        if len(inner) > 1 and inner == folders.keys() - {name}:
            reading.notes.append(f"Left out {name}, which repeats the class folders.")
            del folders[name]
    reading.skipped += [(entry.location, "not in a class folder") for entry in _loose(files)]
    pairs = [(entry, name) for name, tree in folders.items() for entry in tree.values()]
    # By file name first: that mixes the classes, and restores the order of a numbered export.
    pairs.sort(key=lambda pair: natural_order(pair[0].parts[-1]))
    return [entry for entry, _ in pairs], [name for _, name in pairs]


def _lone_class(files: list[Entry], reading: Reading) -> list[str]:
    """The name of the one folder that holds all the files, if the user needs labels."""
    parents = {entry.parts[-2:-1] for entry in files}
    names = parents.pop() if len(parents) == 1 else ()
    if not (reading.labelled and names) or split_named(names[0]):
        return []
    reading.notes.append(f"The only folder of images, {names[0]}, is taken as their class.")
    return [names[0]] * len(files)


def _subfolders(files: Tree) -> dict[str, Tree]:
    folders: dict[str, Tree] = {}
    for parts, entry in files.items():
        if len(parts) > 1:
            folders.setdefault(parts[0], {})[parts[1:]] = entry
    return folders


def _loose(files: Tree) -> list[Entry]:
    return [entry for parts, entry in files.items() if len(parts) == 1]


def _unwrapped(files: Tree, classes: Container[str] = ()) -> Tree:
    """Go down through folders that only wrap another, perhaps beside a preview picture."""
    while len(folders := _subfolders(files)) == 1:
        ((name, inner),) = folders.items()
        loose = _loose(files)
        if name in classes or (loose and not _subfolders(inner)):
            break
        files = inner | {(entry.location,): entry for entry in loose}
    return files
