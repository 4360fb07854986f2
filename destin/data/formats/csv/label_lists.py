"""Labels in a text file of their own, one on each line, in the order of the images."""

import numpy as np

from destin.data.files.entries import Entry
from destin.data.formats.base import TRAIN, Part, Reading, only_one, split_of, words
from destin.data.formats.csv.records import Records, read_records
from destin.data.formats.csv.roles import KEY_NAME, LABEL_NAME, NO_NAME

_LABEL_WORDS = {"y", "label", "labels", "target", "targets"}
_NAME_WORDS = {"name", "names", "map", "mapping"}


def is_label_list(entry: Entry) -> bool:
    """Whether the file's name is like y_train.csv or labels.txt."""
    own = set(words(entry.parts[-1]))
    is_text = entry.filename.endswith((".csv", ".tsv", ".txt"))
    return is_text and bool(own & _LABEL_WORDS) and not own & _NAME_WORDS


def add_listed_labels(part: Part, split: str, reading: Reading) -> None:
    """Give a part without labels those of the list that the source has for its split."""
    lists = [e for e in reading.others if is_label_list(e) and (split_of(e) or TRAIN) == split]
    if part.labels is not None or not lists or not reading.wants_labels:
        return
    entry = only_one(lists, f"{split} labels", reading)
    records = read_records(entry, reading)
    cells = _column(records, len(part.store)) if records else None
    if cells is None:
        reading.notes.append(
            f"{entry.name} is not used, since it does not list one label for each of the "
            f"{len(part.store):,} images of {part.name}."
        )
        return
    part.labels, part.lines = np.array(list(cells.values())), list(cells)
    reading.notes.append(f"The labels of {part.name} are the lines of {entry.name}.")


def _column(records: Records, count: int) -> dict[int, str] | None:
    """The labels by their lines. A column of row numbers may stand before them."""
    rows = dict(zip(records.lines, records.rows, strict=True))
    *before, name = (cell.lower() for cell in records.rows[0])
    is_named = LABEL_NAME.fullmatch(name) or any(map(KEY_NAME.fullmatch, before))
    if is_named or any(map(NO_NAME.fullmatch, before)) or len(rows) == count + 1:
        del rows[records.lines[0]]
    if before:
        numbers = [row[:-1] for row in rows.values()]
        if all(numbers != [[str(i + start)] for i in range(count)] for start in (0, 1)):
            return None
    elif rows and len(rows) < count == max(rows) - min(rows) + 1:  # empty lines are missing labels
        rows = {line: rows.get(line, [""]) for line in range(min(rows), max(rows) + 1)}
    return {line: row[-1] for line, row in rows.items()} if len(rows) == count else None
