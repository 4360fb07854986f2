"""Tell photographs from the masks and depth maps that go with them, by content and pairing.

Files are judged in series, which share their folder and all of their names but the numbers. So a
few samples settle thousands of files, and a black frame among photographs stays a photograph.
"""

import os
import re
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

from destin.data.defects.masks import Content, content_of, ground_of, is_blank, values_of
from destin.data.defects.names import (
    GOOD,
    USE_A_TABLE,
    may_be_kind,
    speaks_of_masks,
    spoken,
    unnumbered,
    verdict,
)
from destin.data.defects.pairing import Partners, stem, suffix
from destin.data.files.entries import Entry
from destin.data.formats.base import nearest_split, split_named
from destin.data.text import counted, listing

_SAMPLES = 5
# Depth in 8 bits and drawn annotations look like photographs, so only their names tell.
_OTHER_DATA = re.compile(r"\b(xyz|depth|point ?clouds?|ground ?truths?|gt|annotations?)\b")


@dataclass
class Roles:
    """The photographs, and the masks of each by its location."""

    photographs: list[Entry]
    masks: dict[str, tuple[Entry, ...]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


class _Series:
    """Files that are named alike, and what a sample of them holds."""

    def __init__(self, name: str, files: list[Entry], common_words: set[str]) -> None:
        self.name, self.files, self.sample = name, files, files[:: -(-len(files) // _SAMPLES)]
        own_words = " ".join(word for word in spoken(name).split() if word not in common_words)
        self.is_named_mask = speaks_of_masks(own_words)
        self.is_named_data = bool(_OTHER_DATA.search(own_words))
        self.depth, self.is_blank, self.is_inverted = 1, True, False
        contents: list[Content] = []
        for file in self.sample:
            with suppress(ValueError, OSError):  # it is named when it is used
                contents.append(content_of(values := values_of(file)))
                self.depth = 8 if values.dtype.kind == "f" else values.itemsize
                if contents[-1] and self.is_blank and not is_blank(values):
                    self.is_blank, self.is_inverted = False, bool(ground_of(values).any())
            are_photographs = not any(contents) and len(contents) > self.is_named_mask
            if are_photographs or (len(contents) > 2 and not self.is_blank):
                break
        unread = Content.SOFT if self.is_named_mask else Content.PHOTOGRAPH
        self.content = sorted(contents)[(len(contents) - 1) // 2] if contents else unread


def find_roles(entries: Sequence[Entry], source: str, listed: Collection[str] = ()) -> Roles:
    """Sort pictures by their roles. Those whose locations are `listed` are photographs."""
    series = _series(entries, listed)
    richest = Content.PHOTOGRAPH if listed else min(own.content for own in series)
    depth = 1 if listed else min(own.depth for own in series if own.content == richest)
    plain = [own for own in series if own.content > richest or (own.content and own.is_named_mask)]
    deep = [own for own in series if own not in plain and (own.depth > depth or own.is_named_data)]
    if not (plain or deep) or not (surely := _without(entries, plain + deep)):
        return Roles(list(entries))
    partners = Partners(surely)
    masks = [own for own in plain if _are_masks(own, partners, richest, source)]
    folders = {entry.parts[:-1] for entry in surely}
    others = [
        own
        for own in deep
        if _own_folder(own, partners) == ""
        or (own.is_named_data and own.files[0].parts[:-1] in folders)
    ]
    marked = [own for own in plain if own.content == Content.CRISP and not own.is_blank]
    notes = {
        "Left out as depth maps, point clouds or other data beside the photographs": others,
        "Taken as masks, by their content": [own for own in masks if not own.is_named_mask],
        "Masks whose ground is not black": [own for own in masks if own.is_inverted],
        "Taken as photographs, though like masks": [own for own in marked if own not in masks],
    }
    found = Roles(_without(entries, masks + others))
    for note, which in notes.items():
        if names := [f"{own.name} ({len(own.files):,})" for own in which]:
            found.notes.append(f"{note}: {listing(names, 3)}.")
    _pair([file for own in masks for file in own.files], found, source)
    return found


def _series(entries: Sequence[Entry], listed: Collection[str]) -> list[_Series]:
    groups: dict[str, list[Entry]] = {}
    for entry in entries:
        name = "/".join(map(unnumbered, (*entry.parts[:-1], stem(entry)))) + suffix(entry)
        groups.setdefault(name, []).extend([] if entry.location in listed else [entry])
    common_words = set.intersection(*(set(spoken(name).split()) for name in groups))
    return [_Series(name, files, common_words) for name, files in groups.items() if files]


def _without(entries: Sequence[Entry], series: list[_Series]) -> list[Entry]:
    unwanted = {file.location for own in series for file in own.files}
    return [entry for entry in entries if entry.location not in unwanted]


def _own_folder(series: _Series, partners: Partners) -> str | None:
    """The folder that sets a series apart from its partners, if it could be a kind or a split.

    It is empty if there is no such folder, and None if the series has no partners.
    """
    pairs = [(file, found[0]) for file in series.sample if (found := partners.of(file))]
    if 2 * len(pairs) < len(series.sample):
        return None
    own, other = (entry.parts[:-1] for entry in pairs[0])
    level = len(os.path.commonprefix([own, other]))  # noqa: RUF071
    if level == len(own):
        return ""
    folder, kinds = own[level], list(filter(may_be_kind, other[level:]))
    if split_named(folder) or verdict(folder):
        return folder
    is_beside_kinds = kinds and (
        nearest_split(own[:level][-1:]) or partners.has_good_in(own[:level])
    )
    return folder if is_beside_kinds and kinds[0] not in own[level + 1 :] else ""


def _are_masks(series: _Series, partners: Partners, richest: Content, source: str) -> bool:
    """Whether pictures that look like masks are masks. Where a kind could lie, that takes more."""
    folder = _own_folder(series, partners)
    if not folder:
        return series.is_named_mask or folder is not None
    is_one_word = " " not in spoken(folder)
    if not series.is_named_mask:
        holds_photographs = verdict(folder) == GOOD or (is_one_word and split_named(folder))
        return series.content == Content.CRISP and not (series.is_blank or holds_photographs)
    is_explicit = series.is_named_data or speaks_of_masks(stem(series.files[0])) or not is_one_word
    if series.content <= richest and not is_explicit:
        raise ValueError(
            f"{source}: cannot tell whether {listing([series.name])} are masks or photographs, "
            f"since the photographs are as plain as masks; {USE_A_TABLE}"
        )
    return True


def _pair(masks: list[Entry], found: Roles, source: str) -> None:
    partners, lone = Partners(found.photographs if masks else []), []
    for mask in masks:
        options = partners.of(mask)
        if len(options) == 1:
            found.masks[options[0].location] = (*found.masks.get(options[0].location, ()), mask)
        elif options:
            raise ValueError(
                f"{mask.name}: could be the mask of {listing([e.name for e in options], 2)}; put "
                f"the masks in folders that are named like the photographs', or {USE_A_TABLE}"
            )
        else:
            lone.append(mask.name)
    if lone:
        found.notes.append(
            f"Found no photograph for {counted(len(lone), 'mask')}: {listing(lone, 3)}."
        )
