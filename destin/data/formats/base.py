"""What a reader is given, and what it hands back."""

import re
from collections.abc import Callable, Container, Iterable
from contextlib import ExitStack
from dataclasses import dataclass, field

import numpy as np

from destin.data.files.entries import Entry
from destin.data.image_format import ImageFormat
from destin.data.pixels.layout import Layout
from destin.data.pixels.stores import Store
from destin.data.text import listing

Progress = Callable[[str, int, int], None]

TRAIN, TEST, VALIDATION = "train", "test", "validation"
_SPLIT_WORDS = {
    **dict.fromkeys(("train", "training", "trainval"), TRAIN),
    **dict.fromkeys(("test", "testing", "t10k"), TEST),
    **dict.fromkeys(("val", "valid", "validation"), VALIDATION),
}


def no_progress(stage: str, done: int, total: int) -> None:
    """Report nothing."""


@dataclass
class Reading:
    """One opening of a source: the user's wishes, and what the reader has to tell them."""

    name: str
    clips: bool = False
    like: ImageFormat | None = None
    size: int | None = None
    progress: Progress = no_progress
    labelled: bool = False  # labels are needed, so a lone folder of images is a class
    notes: list[str] = field(default_factory=list)
    skipped: list[tuple[str, str]] = field(default_factory=list)
    nearby: list[Entry] = field(default_factory=list)  # where labels and class names may be
    stack: ExitStack = field(default_factory=ExitStack)  # closes archives when all is read

    @property
    def wanted_size(self) -> tuple[int, int] | None:
        """The height and width that the model or the user asks for."""
        if self.like:
            return self.like.shape[-3], self.like.shape[-2]
        return (self.size, self.size) if self.size else None

    def skip(self, entry: Entry, error: Exception) -> None:
        """Record that a file could not be read, and why."""
        reason = getattr(error, "strerror", None) or str(error).removeprefix(f"{entry.name}: ")
        self.skipped.append((entry.location, reason))


@dataclass
class Part:
    """One split as it is stored. Without a `layout`, the store's shape decides."""

    name: str
    store: Store
    labels: np.ndarray | None = None
    names: list[str] | None = None
    layout: Layout | None = None
    transposed: bool = False
    decoded: bool = False


def words(name: str) -> list[str]:
    """The words of a name in lower case: "trainSet_2" has train, set and 2; "xtest" x and test."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower().replace("_", " ")
    spaced = re.sub(r"\b([xy]?)(train|test|val)([xy]?)\b", r"\1 \2 \3", spaced)
    return re.findall(r"\w+", spaced)


def split_named(name: str) -> str:
    """The first split that a name mentions, or an empty string."""
    return next((_SPLIT_WORDS[word] for word in words(name) if word in _SPLIT_WORDS), "")


def by_split(entries: list[Entry]) -> dict[str, list[Entry]]:
    """Files by the split in their name, or else in that of their nearest folder.

    Those that name none are for training, unless others say that they are.
    """
    found: dict[str, list[Entry]] = {}
    for entry in entries:
        split = next(filter(None, map(split_named, reversed(entry.parts))), "")
        found.setdefault(split, []).append(entry)
    if unnamed := found.pop("", None):
        found.setdefault(TRAIN, unnamed)
    return found


def splits_to_read(
    found: Iterable[str], reading: Reading, labelled: Container[str] = ()
) -> list[str]:
    """The split to train on, then the one to test on if there is one."""
    present = set(found)
    if TRAIN in labelled and VALIDATION in labelled and TEST not in labelled:
        present.discard(TEST)  # competitions keep the test labels to themselves
    splits = [split for split in (TRAIN, TEST, VALIDATION) if split in present]
    if splits[:2] == [TRAIN, VALIDATION]:
        reading.notes.append("The validation split serves as the test split.")
    elif len(splits) > 1 and VALIDATION in splits:
        reading.notes.append("The validation split is not used.")
        splits.remove(VALIDATION)
    return splits


def only_one(entries: list[Entry], what: str, reading: Reading) -> Entry:
    """The one file among copies: unzipping leaves "a.gz", "a" and "a/a" side by side."""
    if _differ(entries):
        found = listing(["/".join(entry.parts) for entry in entries])
        raise ValueError(
            f"{reading.name}: more than one file could hold the {what} ({found}); "
            "keep only one, or choose with a pattern such as 'folder/digits-*'"
        )
    return min(entries, key=lambda entry: len(entry.parts[-1]))


def _differ(entries: list[Entry]) -> bool:
    return len(entries) > 1 and len({entry.head(2**16) for entry in entries}) > 1


def is_emnist(entry: Entry) -> bool:
    """EMNIST's images are transposed, and only their file's name says so."""
    return "emnist" in words(entry.filename)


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
