"""Give each row of a table its picture. Each split may count its pictures from 1 again."""

import re
from dataclasses import dataclass

from destin.data.formats.base import TRAIN, nearest_split, split_of
from destin.data.formats.folders.finder import PictureIndex
from destin.data.formats.folders.listing import Listing
from destin.data.formats.folders.tree import Placed
from destin.data.labels.spelling import is_integer, tidy
from destin.data.text import listing


@dataclass(frozen=True)
class Matched:
    """A table with the split of each row, and the place of its picture if it has one."""

    table: Listing
    splits: list[str]
    pictures: dict[int, int]

    @property
    def absent(self) -> list[int]:
        """The rows without a picture."""
        return [row for row in range(len(self.splits)) if row not in self.pictures]


def match(table: Listing, finder: PictureIndex, pictures: list[Placed], outer: str = "") -> Matched:
    """`outer` is the split that the source's own name gives, for a table outside the source."""
    cells = table.cells(table.key)
    options = finder.find(cells, table.entry)
    splits = table.splits() or [split_of(table.entry)] * len(cells)
    folders = _folder_splits(pictures, outer)
    present = set(folders)
    # A table that names no split is for training, where its rows could mean another.
    is_shared = any(len({folders[i] for i in found}) > 1 for found in options)
    places = {}
    for row, (cell, found) in enumerate(zip(cells, options, strict=True)):
        is_number = is_integer(tidy(cell.rpartition(".")[0] or cell))
        split = splits[row] or (TRAIN if is_shared or (outer and is_number) else "")
        if own := [i for i in found if folders[i] in (split, "")]:
            found = own
        elif split and not nearest_split(re.split(r"[/\\]", cell)[:-1]):
            # Rows that are held out may be drawn from the folder of another split.
            may_borrow = split != TRAIN and split not in present and not outer
            found = [i for i in found if may_borrow and (folders[i] == TRAIN or not is_number)]
        if len(found) > 1:
            names = listing([pictures[i].entry.name for i in found], 2)
            raise ValueError(
                f"{table.entry.name}: line {table.lines[row]} could mean several pictures "
                f"({names}); write their paths in the table"
            )
        if found:
            places[row] = found[0]
    used = {folders[i] for i in places.values()}
    _check_counting(
        table, [p for p, folder in zip(pictures, folders, strict=True) if folder in used]
    )
    return Matched(table, splits, places)


def _check_counting(table: Listing, pictures: list[Placed]) -> None:
    """Ids from 0 for pictures from 1 would give nearly every picture its neighbour's label."""
    ids = _numbers(table.cells(table.key))
    stems = _numbers([picture.entry.parts[-1].rpartition(".")[0] for picture in pictures])
    if len(ids) > 2 and {min(ids), min(stems, default=2)} == {0, 1}:
        shift = min(stems) - min(ids)
        if {number + shift for number in ids} == stems:
            raise ValueError(
                f"{table.entry.name}: its ids count from {min(ids)} to {max(ids)}, but the "
                f"pictures from {min(stems)} to {max(stems)}; make them agree"
            )


def _numbers(texts: list[str]) -> set[int]:
    return {int(text) for text in map(tidy, texts) if is_integer(text)}


def without_namesakes(tables: list[Matched]) -> list[Matched]:
    """A test table that lists the training pictures means others, which are not in the source."""
    trained = {i for m in tables for row, i in m.pictures.items() if m.splits[row] == TRAIN}
    return [
        matched
        for matched in tables
        if {TRAIN, ""} & set(matched.splits)
        or 2 * len(trained.intersection(matched.pictures.values())) <= len(matched.pictures)
    ]


def _folder_splits(pictures: list[Placed], outer: str) -> list[str]:
    """The split that each picture's folders name, or an empty string."""
    if len({picture.split for picture in pictures}) > 1:
        return [picture.split for picture in pictures]
    levels = zip(*{picture.entry.parts[:-1] for picture in pictures}, strict=False)
    shared = [names[0] for names in levels if len(set(names)) == 1]
    return [nearest_split(shared) or outer] * len(pictures)
