"""Picture files as a tree of folders."""

from collections.abc import Container
from typing import NamedTuple

from destin.data.files.entries import Entry
from destin.data.formats.base import TRAIN, nearest_split

Tree = dict[tuple[str, ...], Entry]  # files by their path below some folder


class Placed(NamedTuple):
    """A picture with its split and its label, and whether a table gave the label.

    The label is None where the split has no labels, and empty where only this picture lacks one.
    """

    entry: Entry
    split: str
    label: str | None = None
    is_listed: bool = False


def in_named_splits(entries: list[Entry]) -> list[Placed]:
    """Each picture in the split that its nearest folder names, whatever the tree looks like."""
    return [Placed(entry, nearest_split(entry.parts[:-1]) or TRAIN) for entry in entries]


def subfolders(files: Tree) -> dict[str, Tree]:
    folders: dict[str, Tree] = {}
    for parts, entry in files.items():
        if len(parts) > 1:
            folders.setdefault(parts[0], {})[parts[1:]] = entry
    return folders


def loose(files: Tree) -> list[Entry]:
    """The files that lie in no folder."""
    return [entry for parts, entry in files.items() if len(parts) == 1]


def unwrapped(files: Tree, classes: Container[str] = ()) -> Tree:
    """Go down through folders that only wrap another, perhaps beside a preview picture."""
    while len(folders := subfolders(files)) == 1:
        ((name, inner),) = folders.items()
        beside = loose(files)
        if name in classes or (beside and not subfolders(inner)):
            break
        files = inner | {(entry.location,): entry for entry in beside}
    return files
