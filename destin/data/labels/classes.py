"""Settle the classes of a source: one spelling for each, and no class for what is not one."""

from collections import Counter
from collections.abc import Iterator, Sequence, Set
from typing import NamedTuple

import numpy as np

from destin.data.labels.spelling import (
    folded,
    is_doubtful,
    is_integer,
    is_letter,
    non_labels,
    tidy,
)
from destin.data.text import counted, listing, printable

_RARE_SPELLING = 0.5  # of the count of the usual one


class SplitLabels(NamedTuple):
    """One split: which of its images have a label, and the labels of those."""

    has_label: np.ndarray
    labels: np.ndarray


def settle(
    splits: list[np.ndarray], known: Sequence[object], meant: set[str], notes: list[str]
) -> list[SplitLabels]:
    """The labels of all splits as integers if every class name spells one, or else as text.

    The first split's spelling holds for the others, and a model's `known` classes for all.
    Those, and the labels in `meant`, are classes however odd they look.
    """
    names = [name for name in known if isinstance(name, str)]
    if not names and all(labels.dtype.kind == "i" for labels in splits):
        notes += _negative_notes(splits[0]) if splits else []
        return [SplitLabels(np.ones(len(labels), bool), labels) for labels in splits]
    found = [np.unique(labels, return_inverse=True, return_counts=True) for labels in splits]
    written = [[str(label) for label in labels.tolist()] for labels, _, _ in found]
    tidied = {label: tidy(label) for labels in written for label in labels}
    counts: list[Counter[str]] = [Counter() for _ in splits]
    for count, labels, (_, _, sizes) in zip(counts, written, found, strict=True):
        for label, size in zip(labels, sizes.tolist(), strict=True):
            count[tidied[label]] += size
    models = {tidy(name): name for name in names}
    sure = models.keys() | set(map(tidy, meant)) - {""}
    missing = non_labels(sum(counts, Counter()), sure)
    spelling = _spellings(
        [{k: n for k, n in c.items() if k not in missing} for c in counts], models
    )
    notes += _spelling_notes(spelling, models.keys())
    notes += _doubt_notes(sum(counts, Counter()), spelling.keys(), sure)
    classes = {models.get(name, name) for name in spelling.values()}
    are_numbers = not names and _are_numbers(classes)
    settled = []
    for labels, (_, codes, _) in zip(written, found, strict=True):
        final = [spelling.get(tidied[label], "") for label in labels]
        has_label = np.array([bool(name) for name in final])[codes]
        values = [int(name or 0) if are_numbers else models.get(name, name) for name in final]
        table = np.array(values, np.int64 if are_numbers else str)
        settled.append(SplitLabels(has_label, table[codes[has_label]]))
    notes += _negative_notes(settled[0].labels) if are_numbers else []
    return settled


def _are_numbers(classes: set[str]) -> bool:
    """Whether each spells an integer of its own, as "1" beside "01" does not."""
    return len({int(name) for name in classes if is_integer(name)}) == len(classes)


def _spellings(counts: Sequence[dict[str, int]], known: dict[str, str]) -> dict[str, str]:
    """The class of each tidy label."""
    spelling = {name: name for name in known}
    for count in counts:
        earlier = _by_folded(set(spelling.values()))
        for key, group in _by_folded(set(count)).items():
            usual, rivals = max(group, key=count.__getitem__), earlier.get(key, [])
            for label in (label for label in group if label not in spelling):
                # A set of characters may have "A" in one split only, and "a" in both.
                is_other = is_letter(label) and (len(group) > 1 or bool(known))
                is_slip = count[label] <= _RARE_SPELLING * count[usual] and not is_letter(label)
                is_slip |= key in ("true", "false")  # as Python, R and spreadsheets each write them
                if len(rivals) == 1 and not is_other:
                    spelling[label] = rivals[0]
                else:
                    spelling[label] = usual if is_slip else label
    return {label: spelling[label] for count in counts for label in count}


def _by_folded(labels: set[str]) -> dict[str, list[str]]:
    groups: dict[str, list[str]] = {}
    for label in sorted(labels):
        groups.setdefault(folded(label), []).append(label)
    return groups


def _spelling_notes(spelling: dict[str, str], known: Set[str]) -> Iterator[str]:
    if changed := [f"{old} as {new}" for old, new in spelling.items() if old != new]:
        yield f"Labels spelled in two ways are taken as one class: {listing(changed)}."
    groups = _by_folded(set(spelling.values()) - known).values()
    if twins := [" and ".join(g) for g in groups if len(g) > 1 and not is_letter(g[0])]:
        yield (
            f"These classes differ only in their spelling, and are kept apart: {listing(twins)}. "
            "If they are one class, spell them alike."
        )


def _doubt_notes(counts: Counter[str], classes: Set[str], sure: Set[str]) -> Iterator[str]:
    are_signs = any(is_letter(label) and not is_doubtful(label) for label in classes)
    for label in sorted(filter(is_doubtful, classes - sure)):
        if not (are_signs and is_letter(label)):
            yield (
                f"'{printable(label)}' is taken as a class, of {counted(counts[label], 'image')}; "
                "if it marks a missing label, write NA instead."
            )


def _negative_notes(labels: np.ndarray) -> list[str]:
    """-1 beside 0, 1, 2 is how some programs mark a missing label; beside 1 it is a class."""
    classes = np.unique(labels)
    if np.count_nonzero(classes < 0) != 1 or len(classes) < 3:
        return []
    return [f"{classes[0]} is taken as a class; if it marks a missing label, write NaN instead."]
