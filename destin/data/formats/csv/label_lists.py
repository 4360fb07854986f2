"""Labels in a text file of their own, one on each line, in the order of the images."""

from collections.abc import Sequence

import numpy as np

from destin.data.files.entries import Entry
from destin.data.formats.base import TRAIN, Part, Reading, only_one, split_of, words
from destin.data.formats.csv.records import MOST_TITLES, Records, read_records
from destin.data.formats.csv.roles import KEY_NAME, LABEL_NAME, LABEL_WORDS, NO_NAME
from destin.data.formats.csv.text import is_number

_NAME_WORDS = {"name", "names", "map", "mapping"}


def is_label_list(entry: Entry) -> bool:
    """Whether the file's name is like y_train.csv or labels.txt."""
    own = set(words(entry.parts[-1]))
    is_text = entry.filename.endswith((".csv", ".tsv", ".txt"))
    return is_text and bool(own & LABEL_WORDS) and not own & _NAME_WORDS


def add_listed_labels(part: Part, split: str, reading: Reading, ids: Sequence[str] = ()) -> None:
    """Give a part without labels those of the list that the source has for its split.

    `ids` are those of its first images, if they have any.
    """
    lists = [e for e in reading.others if is_label_list(e) and (split_of(e) or TRAIN) == split]
    if part.labels is not None or not lists or not reading.wants_labels:
        return
    entry = only_one(lists, f"{split} labels", reading)
    records = read_records(entry, reading)
    cells = _column(records, len(part.store), ids) if records else None
    if cells is None:
        reading.notes.append(
            f"{entry.name} is not used, since it does not list one label for each of the "
            f"{len(part.store):,} images of {part.name}, in their order."
        )
        return
    part.labels, part.lines = np.array(list(cells.values())), list(cells)
    reading.notes.append(f"The labels of {part.name} are the lines of {entry.name}.")


def _column(records: Records, count: int, ids: Sequence[str]) -> dict[int, str] | None:
    """The labels by their lines, unless a column of ids shows that they are in another order."""
    start, label, key = _header(records.rows, count)
    rows = dict(zip(records.lines[start:], records.rows[start:], strict=True))
    if label is None or not rows:
        return None
    if key is not None:
        own = [row[key] for row in rows.values()]
        orders = (
            [list(ids)] if ids else [[str(i + first) for i in range(count)] for first in (0, 1)]
        )
        if all(own[: len(order)] != order for order in orders):
            return None
    cells = {line: row[label] for line, row in rows.items()}
    first = records.lines[start - 1] + 1 if start else 1
    if key is None and len(cells) < count == max(cells) - first + 1:  # an empty line is no label
        cells = {line: cells.get(line, "") for line in range(first, first + count)}
    return cells if len(cells) == count else None


def _header(rows: list[list[str]], count: int) -> tuple[int, int | None, int | None]:
    """Where the labels start, their column, and that of any ids."""
    for index, row in enumerate(rows[:MOST_TITLES]):
        names = [cell.lower() for cell in row]
        named = [i for i, name in enumerate(names) if LABEL_NAME.fullmatch(name)]
        if len(named) == 1 and all(other[named[0]] != row[named[0]] for other in rows[index + 1 :]):
            keys = [i for i, name in enumerate(names) if KEY_NAME.fullmatch(name)]
            keys += [0] if NO_NAME.fullmatch(names[0]) else []
            return index + 1, named[0], keys[0] if keys else None
    if (label := len(rows[0]) - 1) > 1:
        return 0, None, None
    first, rest = rows[0][label], {row[label] for row in rows[1:]}
    is_name = first == "0" or not (is_number(first) or first in rest)  # pandas's name for a column
    is_header = is_name and len(rows) == count + 1
    return int(is_header), label, 0 if label else None
