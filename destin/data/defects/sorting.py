"""Sort a source's pictures into those to train on, those to test on, and masks."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from destin.data.defects.kinds import check_one_product, find_kinds, names_defect
from destin.data.defects.names import GOOD, unnumbered
from destin.data.defects.pairing import suffix
from destin.data.defects.roles import Roles, find_roles
from destin.data.defects.tables import Row
from destin.data.files.entries import Entry
from destin.data.formats.base import TEST, TRAIN, VALIDATION, nearest_split
from destin.data.text import counted, listing


@dataclass
class Sorted:
    """Good files to train on, and files to test on with their kinds: `GOOD`, or a defect's name."""

    train: list[Entry] = field(default_factory=list)
    test: list[tuple[Entry, str]] = field(default_factory=list)
    masks: dict[str, tuple[Entry, ...]] = field(default_factory=dict)  # by photograph's location
    notes: list[str] = field(default_factory=list)


def sort_pictures(
    entries: Sequence[Entry], name: str, path: Path | None = None, table: Sequence[Row] = ()
) -> Sorted:
    """Sort the pictures of the source `name`. Its own place on disk may say what they are."""
    found = Sorted()
    rows = _rows(entries, name, table, found.notes)
    unknown, has_good_rows = [r for r in rows if not r.kind], any(r.kind == GOOD for r in table)
    kinds = iter(find_kinds(unknown, name, path, has_good_rows, found.notes))
    rows = [row if row.kind else replace(row, kind=next(kinds)) for row in rows]
    if not table:
        check_one_product([r.entry for r in rows if r.kind == GOOD and r.split != TEST], name)
    splits = {row.split for row in rows if row.kind}
    left_out: dict[str, list[Entry]] = {}
    for row in rows:
        if not row.kind:
            why = "of which nothing says whether they are good"
        elif row.split == VALIDATION and TEST in splits:
            why = "of the validation split"
        elif row.kind == GOOD and row.split not in (TEST, VALIDATION):
            found.train.append(row.entry)
            continue
        elif row.split == TRAIN and splits & {TEST, VALIDATION}:
            why = f"of the training split that may be defective ({row.kind})"
        else:
            found.test.append((row.entry, row.kind))
            found.masks |= {row.entry.location: row.masks} if row.masks and row.kind != GOOD else {}
            continue
        left_out.setdefault(why, []).append(row.entry)
    for why, files in left_out.items():
        found.notes.append(f"Left out {counted(len(files), 'image')} {why}: {places(files)}.")
    if not table and (doubtful := [entry.name for entry in found.train if names_defect(entry)]):
        found.notes.append(f"Taken as good, whatever their names say: {listing(doubtful, 3)}.")
    return found


def places(entries: Iterable[Entry]) -> str:
    """Where files lie, as in "test/crack/*.png (20)"."""
    counts = Counter("/".join([*map(unnumbered, e.parts[:-1]), "*" + suffix(e)]) for e in entries)
    return listing([f"{place} ({count:,})" for place, count in counts.items()], 4)


def _rows(entries: Sequence[Entry], name: str, table: Sequence[Row], notes: list[str]) -> list[Row]:
    """The photographs with their splits and masks. Folders fill only a split that a table lacks."""
    listed = {row.entry.location: row for row in table}
    masks = {mask.location for row in table for mask in row.masks or ()}
    others = [e for e in entries if e.location not in listed and e.location not in masks]
    roles = Roles([row.entry for row in table] + others)
    trains = any(row.kind in ("", GOOD) and row.split in ("", TRAIN) for row in table)
    tests = any(row.split in (TEST, VALIDATION) for row in table)
    if not (trains and tests) or any(row.masks is None for row in table):
        roles = find_roles(roles.photographs, name, listed)
    rows, unlisted = [], []
    for entry in roles.photographs:
        row, split = listed.get(entry.location, Row(entry)), nearest_split(entry.parts[:-1])
        if entry.location in listed or not trains or (split in (TEST, VALIDATION) and not tests):
            own = roles.masks.get(entry.location) if row.masks is None else row.masks
            rows.append(replace(row, split=row.split or split, masks=own))
        else:
            unlisted.append(entry)
    notes += roles.notes
    if unlisted:
        notes.append(
            f"Left out {counted(len(unlisted), 'image')} that no table lists: {places(unlisted)}."
        )
    return rows
