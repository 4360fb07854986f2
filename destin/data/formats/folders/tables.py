"""Labels and splits from tables of file names or ids, such as metadata.csv or trainLabels.csv."""

import re
from collections import Counter
from dataclasses import replace

from destin.data.files.entries import Entry
from destin.data.formats.base import TRAIN, Reading, split_named, words
from destin.data.formats.csv.records import read_records
from destin.data.formats.folders.finder import PictureIndex
from destin.data.formats.folders.listing import Listing, as_listing
from destin.data.formats.folders.matching import Matched, match, without_namesakes
from destin.data.formats.folders.tree import Placed
from destin.data.labels.spelling import folded, tidy
from destin.data.options import CLASS, TABLE
from destin.data.text import counted, listing

_TABLE_WORDS = {"label", "labels", "annotations", "truth", "list", "metadata", "data"}
_PREDICTIONS = re.compile(r"submission|predictions?\b|\bpreds?\b")
_PREDICTED = ["path", "label", "probability"]  # the header that `destin predict` writes
_MOST_TABLES = 100  # more are notes on single pictures


def is_table(entry: Entry) -> bool:
    """Whether the file's name is that of a table which could list pictures."""
    if entry.filename.endswith((".txt", ".json")):
        return _has_table_name(entry)
    return entry.filename.endswith((".csv", ".tsv", ".jsonl"))


def _has_table_name(entry: Entry, source: str = "") -> bool:
    """Whether a file's name speaks of labels, of a split, or of the source."""
    known = _TABLE_WORDS.union(words(source.partition(".")[0]))
    return bool(split_named(entry.parts[-1]) or known & set(words(entry.parts[-1])))


def by_tables(placed: list[Placed], bare: list[Placed], reading: Reading) -> list[Placed] | None:
    """The pictures as tables label them, or None if no table does, or the folders do it better.

    `placed` is what the folders give, and `bare` the same without their classes.
    """
    if CLASS in reading.layout.levels:
        return None
    is_asked = reading.layout.labels == TABLE or bool(reading.layout.column or reading.table)
    classes = {picture.entry.location: picture.label for picture in placed if picture.label}
    if len(set(classes.values())) == 1:  # a lone folder is a class only for want of a better one
        return by_tables(bare, bare, reading)
    draft = replace(reading, notes=[])
    try:
        tables = _tables(bare, is_asked, bool(classes), draft)
        found = _applied(tables, bare, set(classes.values()), draft)
    except ValueError as error:
        if is_asked or not classes:
            raise
        reading.notes.append(
            f"The folders give the classes, since a table cannot be used: {error}."
        )
        return None
    if not any(picture.label for picture in found):
        if is_asked and not reading.table:
            raise ValueError(
                f"{reading.name}: found no table with a column that names the pictures "
                "and a column of labels"
            )
        if not classes:
            reading.notes += draft.notes
            reading.notes += [f"{m.table.entry.name} has no column of labels." for m in tables]
        return _only_splits(found, bare, classes, tables, reading)
    names = listing([matched.table.entry.name for matched in tables])
    if classes and not is_asked:
        listed = [picture for picture in found if picture.label]
        pairs = {(classes.get(picture.entry.location), picture.label) for picture in listed}
        is_same = len(pairs) == len({own for own, _ in pairs}) == len({new for _, new in pairs})
        bare_splits = {p.split for p in placed} - {p.split for p in placed if p.label}
        is_needed = any(picture.split in bare_splits for picture in listed)
        if is_same and not is_needed:
            return _only_splits(found, bare, classes, tables, reading)
        is_sure = 2 * len(listed) >= len(classes) and any(m.table.has_named_label for m in tables)
        if not (is_needed or is_sure):
            reading.notes.append(
                f"The folders give the classes; for those in {names}, use --layout table."
            )
            return None
        found = _with_folders_elsewhere(found, classes)
        level = "split/class" if len({picture.split for picture in bare}) > 1 else "class"
        draft.notes.append(f"For the folders' names as classes instead, use --layout {level}.")
    reading.notes += draft.notes
    return found


def _tables(
    bare: list[Placed], is_asked: bool, has_classes: bool, reading: Reading
) -> list[Matched]:
    """The source's own tables, or else those beside it that list most of its pictures."""
    own = [reading.table] if reading.table else _candidates(reading.others)
    may_look_outside = (is_asked or not has_classes) and not reading.table
    outside = reading.beside() if may_look_outside else []
    beside = _candidates([entry for entry in outside if _has_table_name(entry, reading.own_name)])
    finder = PictureIndex(picture.entry for picture in bare if own or beside)
    found = []
    for entry in own:
        draft = replace(reading, notes=[])
        table = _listing(entry, finder, draft)
        if table and (matched := match(table, finder, bare)).pictures:
            found.append(matched)
        elif has_classes or _is_prediction(entry):
            continue
        else:
            draft.notes = draft.notes or [f"{entry.name} names none of these pictures."]
        reading.notes += draft.notes
    for entry in [] if found else beside:
        draft = replace(reading, notes=[])
        if table := _listing(entry, finder, draft):
            matched = match(table, finder, bare, split_named(reading.own_name))
            if 2 * len(matched.pictures) > len(bare) or (matched.pictures and table.has_files):
                found.append(matched)
                reading.notes += draft.notes
    return without_namesakes(found)


def _candidates(entries: list[Entry]) -> list[Entry]:
    tables = [entry for entry in entries if is_table(entry)]
    if len(tables) > _MOST_TABLES:
        tables = [entry for entry in tables if not entry.filename.endswith((".txt", ".json"))]
    return tables[:_MOST_TABLES]


def _is_prediction(entry: Entry) -> bool:
    """Whether a table's labels are guesses, by its name."""
    return bool(_PREDICTIONS.search(" ".join(words(entry.parts[-1]))))


def _listing(entry: Entry, finder: PictureIndex, reading: Reading) -> Listing | None:
    is_chosen = entry is reading.table
    if _is_prediction(entry) and not is_chosen:
        return None
    try:
        records = read_records(entry, reading)
    except (ValueError, OSError) as error:
        reading.notes.append(f"Not used for labels: {listing([error])}.")
        return None
    table = as_listing(records, finder) if records else None
    if table and table.names == _PREDICTED and not is_chosen:
        reading.notes.append(f"{entry.name} holds predictions; to learn them, name it as the data.")
        return None
    return table


def _applied(
    tables: list[Matched], bare: list[Placed], classes: set[str], reading: Reading
) -> list[Placed]:
    found = list(bare)
    origins: dict[int, str] = {}
    are_split = len({split for matched in tables for split in matched.splits} - {""}) > 1
    are_split |= len({picture.split for picture in bare}) > 1
    for matched in tables:
        table = matched.table
        option = reading.layout.column
        lacks_it = table.names and option.lower() not in table.names and not option.isdecimal()
        is_spared = option and lacks_it and any(option.lower() in m.table.names for m in tables)
        labels, where = (None if is_spared else table.labels(option, classes)) or (None, "")
        for row, index in matched.pictures.items():
            here, old = f"line {table.lines[row]} of {table.entry.name}", found[index]
            label = labels[row] if labels else ""
            if label and old.label and folded(tidy(label)) != folded(tidy(old.label)):
                raise ValueError(
                    f"{old.entry.name}: has two labels, {listing([old.label])} in {origins[index]} "
                    f"and {listing([label])} in {here}; keep one"
                )
            if are_split and matched.splits[row]:
                found[index] = old = old._replace(split=matched.splits[row])
            if labels and not old.label:
                found[index], origins[index] = old._replace(label=label, is_listed=True), here
        _add_notes(matched, where, reading)
    return found


def _add_notes(matched: Matched, where: str, reading: Reading) -> None:
    table = matched.table
    if not where:
        return
    reading.notes.append(
        f"The labels are from {table.entry.name} ({where}), "
        f"which names the pictures in column {table.title(table.key)}"
        + ("; for another column, use --layout label=NAME." if len(table.rows[0]) > 2 else ".")
    )
    if absent := [f"line {table.lines[r]}: {table.rows[r][table.key]}" for r in matched.absent]:
        reading.notes.append(
            f"{table.entry.name}: found no picture for {counted(len(absent), 'row')} "
            f"({listing(absent, 3)})."
        )


def _only_splits(
    found: list[Placed],
    bare: list[Placed],
    classes: dict[str, str],
    tables: list[Matched],
    reading: Reading,
) -> list[Placed] | None:
    """The folders' classes, in the splits that tables give where the folders give none."""
    named = Counter(split for matched in tables for split in set(matched.splits))
    is_split = TRAIN in named and len(named.keys() - {""}) > 1 and max(named.values()) == 1
    if not is_split or [p.split for p in found] == [p.split for p in bare]:
        return None
    names = listing([matched.table.entry.name for matched in tables])
    reading.notes.append(f"The splits are from {names}; for none, use --layout class.")
    return [Placed(p.entry, p.split, classes.get(p.entry.location)) for p in found]


def _with_folders_elsewhere(found: list[Placed], classes: dict[str, str]) -> list[Placed]:
    """A split that no table labels keeps the classes of its folders."""
    tabled = {picture.split for picture in found if picture.label}
    return [
        p if p.split in tabled else p._replace(label=classes.get(p.entry.location)) for p in found
    ]
