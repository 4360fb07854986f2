"""Which photographs are good, where no table says so: by their folders, and then by their masks.

An image is good only if something calls it so, or if nothing suggests that it could be otherwise.
"""

import os
from collections import Counter
from collections.abc import Sequence
from itertools import takewhile
from pathlib import Path

from destin.data.defects.masks import ground_of, is_blank, values_of
from destin.data.defects.names import (
    DEFECTIVE,
    GOOD,
    USE_A_TABLE,
    has_good,
    may_be_kind,
    refuse_products,
    unnumbered,
    verdict,
)
from destin.data.defects.pairing import stem
from destin.data.defects.tables import Row
from destin.data.files.entries import Entry
from destin.data.formats.base import TEST, TRAIN, split_named
from destin.data.text import counted, listing


def find_kinds(
    rows: Sequence[Row], source: str, path: Path | None, has_good_rows: bool, notes: list[str]
) -> list[str]:
    """Each photograph's kind, or nothing where that cannot be known.

    `has_good_rows` says that a table has labelled others as good, and has left these out.
    """
    if not rows:
        return []
    inner, outer = _folders(rows, path)
    kinds = [_kind_of(folders) for folders in inner]
    has_good_folder = GOOD in kinds
    outer = "" if any(kinds) else outer
    if has_good_folder:  # any folder beside the good one is a kind of defect
        kinds = [kind or "".join(own[-1:]) for kind, own in zip(kinds, inner, strict=True)]
    masked = _by_masks(rows, kinds, outer, has_good_rows, notes)
    for index, (row, folders) in enumerate(zip(rows, inner, strict=True)):
        if index in masked or kinds[index]:
            kinds[index] = masked.get(index, kinds[index])
        elif outer:
            kinds[index] = outer
        elif row.split == TRAIN and (masked or has_good_rows or not folders):
            kinds[index] = GOOD
        elif folders and not has_good_rows:
            unknown = {
                own[-1] for i, own in enumerate(inner) if own and not kinds[i] and i not in masked
            }
            raise ValueError(
                f"{source}: cannot tell which of its folders hold good images "
                f"({listing(sorted(unknown))}); move those into a folder called good, name one, "
                f"or {USE_A_TABLE}"
            )
        elif not (row.split or has_good_folder or has_good_rows):
            kinds[index] = GOOD
    return kinds if has_good_folder or outer or masked else _by_file_name(rows, kinds)


def names_defect(entry: Entry) -> bool:
    return verdict(stem(entry)) not in ("", GOOD)


def check_one_product(good: Sequence[Entry], source: str) -> None:
    """Refuse good folders, training splits or folders of images that lie under different names."""
    owners = set()
    for folders in {entry.parts[:-1] for entry in good}:
        if has_good(folders):
            above = list(takewhile(lambda name: verdict(name) != GOOD, folders))
        elif TRAIN in map(str.lower, folders):
            above = list(takewhile(lambda name: name.lower() != TRAIN, folders))
        elif folders and not may_be_kind(folders[-1]):  # numbered ones hold an item each
            above = list(map(unnumbered, folders))
        else:
            continue
        owners.add("/".join(filter(may_be_kind, above)))
    refuse_products(owners, source)


def _folders(rows: Sequence[Row], path: Path | None) -> tuple[list[list[str]], str]:
    """The folders that tell the photographs apart, and the verdict of the one that holds all."""
    paths = [row.entry.parts[:-1] for row in rows]
    shared = list(os.path.commonprefix(paths))  # noqa: RUF071
    inner = [[name for name in own[len(shared) :] if may_be_kind(name)] for own in paths]
    # A name that good parts have too, such as a camera's, is no kind of defect.
    neutral = {name for own in inner if _kind_of(own) == GOOD for name in own if not verdict(name)}
    inner = [[name for name in own if name not in neutral] or own for own in inner]
    names = list(filter(may_be_kind, shared))
    outer = verdict(names[-1]) if names else _own_verdict(path) if path else ""
    # "defects" above a training split is the title of a data set.
    return inner, "" if outer != GOOD and any(row.split == TRAIN for row in rows) else outer


def _own_verdict(path: Path) -> str:
    """What the source's name says; or, beside test/good, that it is a kind of defect."""
    is_kind = split_named(path.parent.name) == TEST and path.with_name(GOOD).is_dir()
    return verdict(path.stem) or (path.name if is_kind else "")


def _kind_of(folders: list[str]) -> str:
    """The innermost folder that says good or defective decides."""
    found = next(filter(None, map(verdict, reversed(folders))), "")
    return found if found in ("", GOOD) else folders[-1]


def _by_masks(
    rows: Sequence[Row], kinds: list[str], outer: str, has_good_rows: bool, notes: list[str]
) -> dict[int, str]:
    """The kinds that masks give, by the places of their photographs."""
    asked = {
        i: row
        for i, row in enumerate(rows)
        if not kinds[i] or (kinds[i] == GOOD and _lies_with_good(row))
    }
    marked = _are_marked({i: row.masks for i, row in asked.items() if row.masks})
    found = {index: DEFECTIVE if is_marked else GOOD for index, is_marked in marked.items()}
    groups: dict[tuple[str, ...], list[int]] = {}
    for index, row in asked.items():
        groups.setdefault((row.split, *map(unnumbered, row.entry.parts[:-1])), []).append(index)
    for group in groups.values():
        counts = Counter(found.get(index, "") for index in group)
        if counts[""] == len(group) and (has_good_rows or rows[group[0]].masks is None):
            continue
        # Where good parts have blank masks, one without a mask has not been looked at.
        rest = "" if counts[GOOD] > counts[""] else GOOD
        rest = outer if outer and 2 * counts[DEFECTIVE] > len(group) else rest
        found |= {index: kinds[index] or rest for index in group if index not in found}
    if changed := [kind for index, kind in found.items() if kind != kinds[index]]:
        notes.append(
            f"Masks decide for {counted(len(changed), 'image')}: {changed.count(GOOD):,} have a "
            f"blank one or none, and are good; {changed.count(DEFECTIVE):,} are defective."
        )
    return found


def _lies_with_good(row: Row) -> bool:
    """Whether a good part's mask is surely its own, and not a missing namesake's."""
    return any(has_good(mask.parts[:-1]) for mask in row.masks or ())


def _are_marked(masks: dict[int, tuple[Entry, ...]]) -> dict[int, bool]:
    """A mask that is all white marks all of its photograph, unless white is the usual ground."""
    blank, light = set(), set()
    for file in (files := {file for own in masks.values() for file in own}):
        values = values_of(file)
        if is_blank(values):
            blank.add(file)
        if (values[0, 0] if file in blank else ground_of(values)).any():
            light.add(file)
    unmarked = blank if 2 * len(light) > len(files) else blank - light
    return {index: not unmarked.issuperset(own) for index, own in masks.items()}


def _by_file_name(rows: Sequence[Row], kinds: list[str]) -> list[str]:
    """Where no folder is called good, bad_07.png is defective, unless all are named like that."""
    names = [verdict(stem(row.entry)) for row in rows]
    if not any(
        kind == GOOD and name in ("", GOOD) for kind, name in zip(kinds, names, strict=True)
    ):
        return kinds
    return [
        kind
        if kind not in ("", GOOD) or not name
        else GOOD
        if name == GOOD
        else "defective by name"
        for kind, name in zip(kinds, names, strict=True)
    ]
