"""Tell good photographs from defective ones and from masks, by their folders and names.

An image is trained on only if it is called good, or if nothing suggests that it could be otherwise.
"""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath

from destin.data.files.entries import Entry
from destin.data.formats.base import TEST, TRAIN, VALIDATION, split_named, words
from destin.data.text import counted, listing

GOOD = "good"
_FAULT = r"defect(s|ive)?|anomal(y|ies|ous)|faults?|faulty|damaged?"
_GOOD = re.compile(
    rf"\b((no|non|not|without) ?({_FAULT})|({_FAULT}) ?free"
    r"|(?<!not )(?<!no )(?<!non )(good|ok|okay|normal|nominal|pass|passed|free))\b"
)
_BAD = re.compile(
    rf"\b({_FAULT}|bad|ng|nok|ko|abnormal|fail|failed|rejects?|rejected|broken|scrap"
    r"|(not|no|non) ?(ok|good|normal)|crack(s|ed)?|scratch(es|ed)?)\b"
)
_MASK_FOLDER = re.compile(r"ground ?truths?|gt|masks?|labels?|annotations?")
_MASK_ENDING = re.compile(r"[ _.-](mask|label|gt)$", re.IGNORECASE)
_PLAIN_FOLDERS = ("images", "image", "img", "imgs", "data", "photos", "pictures")


@dataclass
class Sorted:
    """Good files to train on, and files to test on with their kinds: `GOOD`, or a defect's name."""

    train: list[Entry] = field(default_factory=list)
    test: list[tuple[Entry, str]] = field(default_factory=list)
    masks: dict[str, Entry] = field(default_factory=dict)  # by the photograph's location
    notes: list[str] = field(default_factory=list)


def sort_pictures(entries: Sequence[Entry], name: str, path: Path | None = None) -> Sorted:
    """Sort the pictures of the source `name`. Its own place on disk may say what they are."""
    masks = [entry for entry in entries if _is_mask(entry)]
    photographs = [entry for entry in entries if not _is_mask(entry)]
    _check_one_product(photographs, name)
    found, splits = Sorted(), {_split(entry) for entry in photographs}
    left_out: Counter[str] = Counter()
    kinds = _kinds(photographs, name, _own_verdict(path) if path else "")
    for entry, kind in zip(photographs, kinds, strict=True):
        split = _split(entry)
        if not kind:
            left_out["whose folder says neither good nor defective"] += 1
        elif split == VALIDATION and TEST in splits:
            left_out["of the validation split"] += 1
        elif split in (TEST, VALIDATION):
            found.test.append((entry, kind))
        elif kind == GOOD:
            found.train.append(entry)
        elif splits & {TEST, VALIDATION} and split == TRAIN:
            left_out[f"of the training split that may be defective ({kind})"] += 1
        else:
            found.test.append((entry, kind))
    found.notes = [f"Left out {counted(count, 'image')} {why}." for why, count in left_out.items()]
    if doubtful := [entry.name for entry in found.train if _names_defect(entry)]:
        found.notes.append(f"Taken as good, whatever their names say: {listing(doubtful, 3)}.")
    found.masks = _matched([entry for entry, kind in found.test if kind != GOOD], masks)
    return found


def has_good(names: Iterable[object]) -> bool:
    """Whether one of these names of classes is a word for good parts."""
    return any(_verdict(str(name)) == GOOD for name in names)


def _spoken(name: str) -> str:
    """The words of a name, without numbers at their ends. "3bad7f" holds no word."""
    return " ".join(word.rstrip("0123456789") for word in words(name)).strip()


def _verdict(name: str) -> str:
    """`GOOD`, the name itself if it speaks of defects, or nothing."""
    spoken = _spoken(name)
    if _BAD.search(_GOOD.sub("", spoken)):
        return name
    return GOOD if _GOOD.search(spoken) else ""


def _own_verdict(path: Path) -> str:
    """What the source's name says; or, beside test/good, that it is a kind of defect."""
    is_kind = split_named(path.parent.name) == TEST and path.with_name(GOOD).is_dir()
    return _verdict(path.stem) or (path.name if is_kind else "")


def _names_defect(entry: Entry) -> bool:
    return _verdict(_stem(entry)) not in ("", GOOD)


def _stem(entry: Entry) -> str:
    return PurePosixPath(entry.parts[-1]).stem


def _is_mask(entry: Entry) -> bool:
    in_folder = any(_MASK_FOLDER.fullmatch(_spoken(part)) for part in entry.parts[:-1])
    return in_folder or bool(_MASK_ENDING.search(_stem(entry)))


def _split(entry: Entry) -> str:
    return next(filter(None, map(split_named, reversed(entry.parts[:-1]))), "")


def _check_one_product(entries: Sequence[Entry], name: str) -> None:
    owners = {
        "/".join(entry.parts[:depth])
        for entry in entries
        for depth, part in enumerate(entry.parts[:-1])
        if part.lower() == TRAIN
    }
    if len(owners) > 1:
        raise ValueError(
            f"{name}: holds several sets ({listing(sorted(owners))}); a detector learns one "
            "product, so name one of them"
        )


def _kinds(entries: Sequence[Entry], name: str, own: str) -> list[str]:
    """Each picture's kind, or nothing where that cannot be known."""
    paths = [entry.parts[:-1] for entry in entries]
    shared = 0  # folders that hold everything, such as "defects", say nothing of a single image
    while paths and all(len(path) > shared and path[shared] == paths[0][shared] for path in paths):
        shared += 1
    inner = [[part for part in path[shared:] if _may_be_kind(part)] for path in paths]
    named = [_kind_of(folders) for folders in inner]
    outer = _verdict(paths[0][shared - 1]) if shared else own
    if GOOD in named:
        # As in MVTec AD, any folder beside the good one is a kind of defect.
        kinds = [kind or "".join(path[-1:]) for kind, path in zip(named, inner, strict=True)]
    elif outer and not any(named) and (outer == GOOD or not any(map(_split, entries))):
        kinds = [outer] * len(entries)
    else:
        unknown = {path[-1] for path, kind in zip(inner, named, strict=True) if path and not kind}
        if unknown:
            raise ValueError(
                f"{name}: cannot tell which of its folders hold good images "
                f"({listing(sorted(unknown))}); move those into a folder called good, or name one"
            )
        kinds = [kind or GOOD for kind in named]
    # The images of a training split need no folder of their own, and those of a test split do.
    for index, (entry, path) in enumerate(zip(entries, inner, strict=True)):
        if not path and _split(entry) and not (outer and shared):
            kinds[index] = GOOD if _split(entry) == TRAIN else ""
    return kinds if GOOD in (outer, *named) else _by_file_name(entries, kinds)


def _may_be_kind(folder: str) -> bool:
    is_split = split_named(folder) and not _verdict(folder)
    return not is_split and folder.lower() not in _PLAIN_FOLDERS


def _kind_of(folders: list[str]) -> str:
    """The innermost folder that says good or defective decides."""
    verdict = next(filter(None, map(_verdict, reversed(folders))), "")
    return verdict if verdict in ("", GOOD) else folders[-1]


def _by_file_name(entries: Sequence[Entry], kinds: list[str]) -> list[str]:
    """Where no folder is called good, bad_07.png is defective, unless all are named like that."""
    odd = [
        kind == GOOD and _names_defect(entry) for entry, kind in zip(entries, kinds, strict=True)
    ]
    if sum(odd) == kinds.count(GOOD):
        return kinds
    return [
        "defective by name" if is_odd else kind for kind, is_odd in zip(kinds, odd, strict=True)
    ]


def _matched(photographs: list[Entry], masks: list[Entry]) -> dict[str, Entry]:
    """Each photograph's mask: the one of its name and folder, or the only one of its name."""
    by_name: dict[str, list[Entry]] = {}
    for mask in masks:
        by_name.setdefault(_MASK_ENDING.sub("", _stem(mask)), []).append(mask)
    namesakes, found = Counter(map(_stem, photographs)), {}
    for entry in photographs:
        options = by_name.get(_stem(entry), [])
        if len(options) > 1 or namesakes[_stem(entry)] > 1:
            options = [mask for mask in options if set(entry.parts[-2:-1]) <= set(mask.parts)]
        if len(options) == 1:
            found[entry.location] = options[0]
    return found
