"""The class of each picture, from the names of its folders or from its own."""

import re
from collections import Counter

from destin.data.files.entries import Entry
from destin.data.formats.base import TEST, TRAIN, VALIDATION, Reading, split_named
from destin.data.formats.folders.splits import divide, is_unlabelled, split_of_folder
from destin.data.formats.folders.tree import Placed, Tree, loose, subfolders, unwrapped
from destin.data.labels.spelling import folded, tidy
from destin.data.options import CLASS, SPLIT
from destin.data.text import counted, listing

_PICTURES = re.compile(r"images?|imgs?|jpegimages", re.IGNORECASE)
_OUTLINES = re.compile(
    r"masks?|labels?|annotations?|ground.?truth|gt|segmentations?(class|object)?", re.IGNORECASE
)
_NUMBERED_NAME = re.compile(r"(.*?[^\W\d_]|.+?(?=[ ._-]))[ ._-]*\(?[0-9]+\)?")


class _Known(set[str]):
    """The classes that are known so far, in whatever spelling."""

    def __contains__(self, name: object) -> bool:
        return super().__contains__(folded(tidy(str(name))))

    def learn(self, names: set[str]) -> None:
        self.update(folded(tidy(name)) for name in names)


def by_folders(entries: list[Entry], reading: Reading) -> list[Placed]:
    """The pictures with the splits and the classes that their folders give."""
    files = {entry.parts: entry for entry in entries}
    if reading.layout.levels:
        return _by_levels(files, reading.layout.levels, reading)
    found, known, placed = divide(unwrapped(files), reading), _Known(), []
    for split in (split for split in (TRAIN, TEST, VALIDATION) if split in found):
        pairs = _by_class(found[split], known, reading)
        known.learn({label for _, label in pairs if label})
        placed += [Placed(entry, split, label) for entry, label in pairs]
    return placed


def by_file_names(placed: list[Placed], reading: Reading) -> list[Placed]:
    """The same pictures, labelled by what stands before the number in their names."""
    named = [picture._replace(label=_name_class(picture.entry)) for picture in placed]
    if not any(picture.label for picture in named):
        raise ValueError(
            f"{reading.name}: --layout name needs names such as cat.1.jpg or cat_1.jpg, "
            f"not {listing([placed[0].entry.parts[-1]])}"
        )
    labelled = {picture.split for picture in named if picture.label}
    return [p if p.split in labelled else p._replace(label=None) for p in named]


def file_name_notes(placed: list[Placed]) -> list[str]:
    """Say if pictures without labels seem to have their classes in their names."""
    counts = Counter(_name_class(p.entry) for p in placed if p.split == placed[0].split)
    if "" in counts or not 2 <= len(counts) <= counts.total() / 2:
        return []
    return [f"To take {listing(sorted(counts))} in the files' names as classes, use --layout name."]


def _name_class(entry: Entry) -> str:
    match = _NUMBERED_NAME.fullmatch(entry.parts[-1].rpartition(".")[0] or entry.parts[-1])
    return match[1] if match else ""


def _by_class(files: Tree, known: _Known, reading: Reading) -> list[tuple[Entry, str | None]]:
    """The files and their classes, which are none unless there are class folders."""
    files = unwrapped(files, known)
    folders = subfolders(files)
    pictures = list(filter(_PICTURES.fullmatch, folders))
    outlines = list(filter(_OUTLINES.fullmatch, folders))
    if len(pictures) == 1 and outlines and len(outlines) + 1 == len(folders):
        reading.notes.append(
            f"Left out {listing(outlines)}, which annotates {pictures[0]}; "
            "if they are classes, use --layout class or --layout split/class."
        )
        return _by_class(folders[pictures[0]], known, reading)
    rest = [name for name in folders if not is_unlabelled(name)]
    if len(rest) == 1 < len(folders) and len(subfolders(folders[rest[0]])) > 1:
        spare = [(e, "") for name in folders if name not in rest for e in folders[name].values()]
        return [*_by_class(folders[rest[0]], known, reading), *spare]
    if len(folders) < 2 and not any(name in known for name in folders):
        label = _lone_class(list(files.values()), reading)
        return [(entry, label) for entry in files.values()]
    inner = {name: subfolders(tree).keys() for name, tree in folders.items()}
    for name in list(folders):
        if len(inner[name]) > 1 and inner[name] == folders.keys() - {name}:
            reading.notes.append(f"Left out {name}, which repeats the class folders.")
            del folders[name]
    first, *others = (inner[name] for name in folders)
    if len(first) > 1 and all(own == first for own in others) and not known:
        reading.notes.append(
            f"The classes are {listing(list(folders))}, and each holds {listing(list(first))}; "
            f"for those as classes, use --layout {_deeper(next(iter(folders.values())))}."
        )
    reading.skipped += [(entry.location, "not in a class folder") for entry in loose(files)]
    return [
        (entry, "" if is_unlabelled(name) else name)
        for name, tree in folders.items()
        for entry in tree.values()
    ]


def _deeper(folder: Tree) -> str:
    """The layout that takes the classes from one level further down."""
    parts, entry = next(iter(folder.items()))
    above = entry.parts[: -len(parts) - 1]
    return "split/any/class" if any(map(split_named, above)) else "any/class"


def _lone_class(files: list[Entry], reading: Reading) -> str | None:
    """The name of the one folder that holds all the files, if the user needs labels."""
    parents = {entry.parts[-2:-1] for entry in files}
    names = parents.pop() if len(parents) == 1 else ()
    if not (reading.labelled and names):
        return None
    if split_named(names[0]) and names[0] not in reading.classes:
        return None
    reading.notes.append(f"The only folder of images, {names[0]}, is taken as their class.")
    return names[0]


def _by_levels(files: Tree, levels: tuple[str, ...], reading: Reading) -> list[Placed]:
    """As the user says. The levels start below any folders that wrap all the rest."""
    while len(folders := subfolders(files)) == 1 and not loose(files):
        ((name, inner),) = folders.items()
        is_split = levels[0] == SPLIT and split_of_folder(name)
        if is_split or max(map(len, inner)) <= len(levels):
            break
        files = inner
    placed = []
    for parts, entry in files.items():
        names = dict(zip(levels, parts[:-1], strict=False))
        if split := split_of_folder(names.get(SPLIT, "")) if SPLIT in levels else TRAIN:
            placed.append(Placed(entry, split, names.get(CLASS)))
    labelled = {picture.split for picture in placed if picture.label}
    if not placed or (CLASS in levels and not labelled):
        example = listing(["/".join(next(iter(files)))])
        raise ValueError(
            f"{reading.name}: paths such as {example} do not fit --layout {'/'.join(levels)}, "
            "where a split is called train, test or val"
        )
    if outside := len(files) - len(placed):
        reading.notes.append(f"Left out {counted(outside, 'image')} outside the split folders.")
    strays = [p for p in placed if p.label is None and p.split in labelled]
    reading.skipped += [(picture.entry.location, "not in a class folder") for picture in strays]
    return [p for p in placed if p.label is not None or p.split not in labelled]
