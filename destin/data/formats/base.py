"""What a reader is given, and what it hands back."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

import numpy as np

from destin.data.entries import Entry
from destin.data.image_format import ImageFormat
from destin.data.layout import Layout
from destin.data.stores import Store
from destin.data.text import listing

Progress = Callable[[str, int, int], None]

TRAIN, TEST, VALIDATION = "train", "test", "validation"
SPLIT_WORDS = {
    **dict.fromkeys(("train", "training"), TRAIN),
    **dict.fromkeys(("test", "testing", "t10k"), TEST),
    **dict.fromkeys(("val", "valid", "validation"), VALIDATION),
}


def _no_progress(stage: str, done: int, total: int) -> None:
    """Report nothing."""


@dataclass
class Reading:
    """One opening of a source: the user's wishes, and what the reader has to tell them."""

    name: str
    clips: bool = False
    like: ImageFormat | None = None
    size: int | None = None
    progress: Progress = _no_progress
    notes: list[str] = field(default_factory=list)
    skipped: list[tuple[str, str]] = field(default_factory=list)


@dataclass
class Part:
    """One split as it is stored. Without a `layout`, the store's shape decides."""

    name: str
    store: Store
    labels: np.ndarray | None = None
    names: list[str] | None = None
    layout: Layout | None = None
    transposed: bool = False


def words(name: str) -> list[str]:
    """The words of a name in lower case: "xTrain_2.npy" has x, train, 2 and npy."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    return re.findall(r"[^\W_]+", spaced.lower())


def split_of(entry: Entry) -> str:
    """The split named by a file or else by its nearest folder; training if none is named."""
    for part in reversed(entry.parts):
        for word in reversed(words(part)):
            if word in SPLIT_WORDS:
                return SPLIT_WORDS[word]
    return TRAIN


def splits_to_read(found: Iterable[str], reading: Reading) -> list[str]:
    """The split to train on, then the one to test on if there is one."""
    present = set(found)
    splits = [split for split in (TRAIN, TEST, VALIDATION) if split in present]
    if splits[:2] == [TRAIN, VALIDATION]:
        reading.notes.append("The validation split serves as the test split.")
    elif len(splits) > 1 and VALIDATION in splits:
        reading.notes.append("The validation split is not used.")
        splits.remove(VALIDATION)
    return splits


def only_one(entries: list[Entry], what: str, reading: Reading) -> Entry:
    """The one file among copies: unzipping leaves "a.gz", "a" and "a/a" side by side."""
    if len({tuple(words(entry.filename)) for entry in entries}) > 1 or _differ(entries):
        found = listing(["/".join(entry.parts) for entry in entries])
        raise ValueError(
            f"{reading.name}: more than one file could hold the {what} ({found}); "
            "name one file or folder, or a pattern such as 'folder/digits-*'"
        )
    return min(entries, key=lambda entry: len(entry.parts[-1]))


def _differ(entries: list[Entry]) -> bool:
    return len(entries) > 1 and len({entry.head(2**14) for entry in entries}) > 1


def wrong_contents(entry: Entry, expected: str) -> ValueError:
    """The error for a file that is not what its name says."""
    head = entry.head().lstrip(b"\xef\xbb\xbf \t\r\n")
    if not head:
        cause = "is empty"
    elif re.match(rb"<(!doctype|html|head|body|\?xml|error|h1|title)|\{\s*\"", head, re.IGNORECASE):
        cause = f"holds a web page or a server's error message, not {expected}; download it again"
    elif head.startswith(b"version https://git-lfs"):
        cause = f"is a Git LFS pointer, not {expected}; run `git lfs pull`"
    elif re.match(rb"\x80[\x02-\x05]", head):
        cause = (
            "is a pickle, which could run code and is never loaded; "
            "use .npz, or for CIFAR the binary version"
        )
    else:
        cause = f"is not {expected}"
    return ValueError(f"{entry.name}: {cause}")
