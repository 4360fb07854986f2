"""The columns of a table of parts, known by their names or else by their cells."""

import re
from collections.abc import Callable
from dataclasses import dataclass

from destin.data.defects.names import DEFECTIVE, GOOD, has_good, speaks_of_masks, verdict
from destin.data.files.entries import Entry
from destin.data.formats.base import split_of
from destin.data.formats.csv.records import Records
from destin.data.formats.csv.roles import FLAGS, KEY_NAME, LABEL_NAME, split_column, splits_in
from destin.data.formats.folders.finder import is_file_name
from destin.data.labels.spelling import is_integer, marks_missing, tidy
from destin.data.text import listing

_MASK_NAME = re.compile(r"masks?([ _-]?(path|file|name))?s?")


@dataclass(frozen=True)
class PartsTable:
    """The rows below any header, and the place of each column that has a role."""

    entry: Entry
    names: list[str]  # in lower case; empty without a header
    rows: list[list[str]]
    lines: list[int]
    columns: dict[str, int]

    @classmethod
    def of(cls, records: Records) -> "PartsTable | None":
        """None if it lists no images, or if it is the output of `destin predict`."""
        header, body = records.split_header(is_file_name)
        names = [name.lstrip("# ").lower() for name in header] or [""] * len(records.rows[0])
        columns = _columns(names, body.rows) if body.rows else {}
        if "image" not in columns or ("score" in names and "split" not in columns):
            return None
        return cls(records.entry, names, body.rows, body.lines, columns)

    def cells(self, role: str) -> list[str]:
        return [row[self.columns[role]] for row in self.rows] if role in self.columns else []

    def splits(self) -> list[str]:
        """From their column, or else from the table's own name or folder."""
        if "split" not in self.columns:
            return [split_of(self.entry)] * len(self.rows)
        name = self.names[self.columns["split"]]
        return splits_in(name, self.cells("split"), self.lines, self.entry.name)

    def kinds(self) -> list[str]:
        """`GOOD`, the name of a defect, or nothing."""
        kinds = self._meanings()
        return [kinds.get(cell, "") for cell in self.cells("label")] or [""] * len(self.rows)

    def summary(self) -> str:
        used = [f"{role} = {self.names[i] or i + 1}" for role, i in self.columns.items()]
        good = [f"'{cell}'" for cell, kind in self._meanings().items() if kind == GOOD]
        meaning = f"; {listing(good)} means good" if good else ""
        return f"{self.entry.name} decides, by its columns {listing(used)}{meaning}."

    def _meanings(self) -> dict[str, str]:
        """Each label's kind. 0 and false are good, unless the column itself is called good."""
        cells = dict.fromkeys(self.cells("label"))
        if not (labels := {cell: tidy(cell) for cell in cells if not marks_missing(cell)}):
            return {}
        own = verdict(self.names[self.columns["label"]])
        if _are_flags(set(labels)):
            flags = {cell: FLAGS[label.lower()] for cell, label in labels.items()}
            return {c: GOOD if flag == (own == GOOD) else DEFECTIVE for c, flag in flags.items()}
        counts_from_0 = all(is_integer(label) and int(label) >= 0 for label in labels.values())
        nothing = "0" if counts_from_0 else "none"
        kinds = {c: GOOD if k.lower() == nothing else verdict(k) or k for c, k in labels.items()}
        if not own and not any(map(verdict, kinds.values())):
            raise ValueError(
                f"{self.entry.name}: cannot tell which of its labels means good "
                f"({listing(sorted(kinds))}); write good for those images"
            )
        lists_defects = own not in ("", GOOD) and GOOD not in kinds.values()  # so a gap is none
        return dict.fromkeys(cells if lists_defects else (), GOOD) | kinds


def _columns(names: list[str], rows: list[list[str]]) -> dict[str, int]:
    """Each role takes the first free column that passes its first test, or else its next."""
    cells = [set(column) for column in zip(*rows, strict=True)]
    files = [i for i, own in enumerate(cells) if any(map(is_file_name, own))]
    unnamed = ["" if i in files else "split" for i in range(len(names))]
    split = [split_column(names, rows), split_column(unnamed, rows)]
    tests: dict[str, list[Callable[[int], object]]] = {
        "mask": [
            lambda i: _MASK_NAME.fullmatch(names[i]) and not _are_flags(cells[i]),
            lambda i: i in files and len(files) > 1 and speaks_of_masks(names[i]),
            lambda i: i in files[1:] and not names[i],
        ],
        "image": [lambda i: i in files, lambda i: KEY_NAME.fullmatch(names[i])],
        "split": [lambda i: i == split[0], lambda i: i == split[1]],
        "label": [
            lambda i: names[i] == "label",
            lambda i: verdict(names[i]) and _are_flags(cells[i]),
            lambda i: i not in files and has_good(cells[i]),
            lambda i: LABEL_NAME.fullmatch(names[i]) or verdict(names[i]),
            lambda i: not any(names) and cells[i] <= {"0", "1"},
        ],
        "product": [lambda i: names[i] in ("object", "product")],
    }
    found: dict[str, int] = {}
    for role, own in tests.items():
        free = [i for i in range(len(names)) if i not in found.values()]
        if passed := [i for passes in own for i in free if passes(i)]:
            found[role] = passed[0]
    return dict(sorted(found.items(), key=lambda item: item[1]))


def _are_flags(cells: set[str]) -> bool:
    return all(tidy(cell).lower() in FLAGS for cell in cells)
