"""Find the picture that a cell of a table names: by its path, by its name or by its number."""

import re
import unicodedata
from collections.abc import Iterable

from destin.data.files.entries import Entry
from destin.data.formats.base import split_named
from destin.data.formats.decoding import PICTURE_NAME
from destin.data.labels.spelling import is_integer, tidy


class PictureIndex:
    """Pictures by their names, as places in the list that was given."""

    def __init__(self, entries: Iterable[Entry]) -> None:
        self._paths = [_path(entry) for entry in entries]
        self._places: dict[tuple[str, ...], list[int]] = {}
        for index, path in enumerate(self._paths):
            for key in {_key(path), _key(path[-1:])}:
                self._places.setdefault(key, []).append(index)

    def knows(self, cell: str) -> bool:
        """Whether any picture has the name that ends the cell."""
        return bool(parts := _parts(cell)) and _key(parts[-1:]) in self._places

    def find(self, cells: list[str], table: Entry) -> list[list[int]]:
        """For each cell the pictures that fit best: several if it does not tell them apart."""
        wanted, beside = [_parts(cell) for cell in cells], _path(table)[:-1]
        found = [self._places.get(_key(parts), []) if parts else [] for parts in wanted]
        if not any(found):  # the folders have been renamed since the table was written
            found = [self._moved(parts) if parts else [] for parts in wanted]
        return [self._best(own, parts, beside) for own, parts in zip(found, wanted, strict=True)]

    def _moved(self, wanted: tuple[str, ...]) -> list[int]:
        split = split_named(wanted[-2]) if len(wanted) > 1 else ""
        return [
            index
            for index in self._places.get(_key(wanted[-1:]), [])
            if not split or split_named("".join(self._paths[index][-2:-1])) in ("", split)
        ]

    def _best(
        self, found: list[int], wanted: tuple[str, ...], beside: tuple[str, ...]
    ) -> list[int]:
        if len(found) < 2:
            return found
        fits = [_fit(self._paths[index], wanted, beside) for index in found]
        best = max(fits)
        return [index for index, fit in zip(found, fits, strict=True) if fit == best]


def is_file_name(cell: str) -> bool:
    return bool(PICTURE_NAME.fullmatch(cell))


def _parts(path: str) -> tuple[str, ...]:
    text = unicodedata.normalize("NFC", path)
    return tuple(part for part in re.split(r"[/\\]", text) if part not in ("", ".", ".."))


def _path(entry: Entry) -> tuple[str, ...]:
    """The whole path, in which the parts inside the source have been decoded."""
    inside = _parts("/".join(entry.parts))
    return _parts(entry.location)[: -len(inside)] + inside


def _key(path: tuple[str, ...]) -> tuple[str, ...]:
    return *map(str.casefold, path[-2:-1]), _stem(path[-1])


def _bare(name: str) -> str:
    return match[1] if (match := PICTURE_NAME.fullmatch(name)) else name


def _stem(name: str) -> str:
    """A spreadsheet turns the id 0017 into 17, and pandas into 17.0."""
    stem = tidy(_bare(name))
    return str(int(stem)) if is_integer(stem) else stem.casefold()


def _fit(
    path: tuple[str, ...], wanted: tuple[str, ...], beside: tuple[str, ...]
) -> tuple[int, ...]:
    """How well a path fits: in its folders, in lying where the table does, and in its spelling."""
    pairs = zip(map(str.casefold, path[-2::-1]), map(str.casefold, wanted[-2::-1]), strict=False)
    shared = next((n for n, (own, other) in enumerate(pairs) if own != other), len(wanted) - 1)
    is_below = path[: len(beside)] == beside
    is_there = path[:-1] == beside + wanted[:-1]
    return shared, is_below, is_there, path[-1] == wanted[-1], _bare(path[-1]) == _bare(wanted[-1])
