"""What a reader is given, and what it hands back."""

import re
from collections.abc import Callable, Container, Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from destin.data.files.encodings import Decoder
from destin.data.files.entries import Entry
from destin.data.image_format import ImageFormat
from destin.data.options import UNLABELLED, LayoutOptions, Size, check_size
from destin.data.pixels.layout import AxisLayout
from destin.data.pixels.stores import Store
from destin.data.text import listing

Progress = Callable[[str, int, int], None]

TRAIN, TEST, VALIDATION = "train", "test", "validation"
_SPLIT_WORDS = {
    **dict.fromkeys(("train", "training", "trainval"), TRAIN),
    **dict.fromkeys(("test", "testing", "t10k"), TEST),
    **dict.fromkeys(("val", "valid", "validation"), VALIDATION),
}
_RUN_TOGETHER = re.compile(
    r"\b([xy]?|public|private)(train|training|test|testing|val|valid|validation)"
    r"([xy]?|[0-9]+|set|data|images|labels)\b"
)


def no_progress(stage: str, done: int, total: int) -> None:
    """Report nothing."""


@dataclass
class Reading:
    """One opening of a source: the user's options, and what the reader has to tell them."""

    name: str
    clips: bool = False
    like: ImageFormat | None = None
    size: Size | None = None
    progress: Progress = no_progress
    labelled: bool = False  # labels are needed, so a lone folder of images is a class
    layout: LayoutOptions = field(default_factory=LayoutOptions)
    encoding: str | None = None
    classes: tuple = ()  # a model's, whose spelling the labels take
    everything: bool = False  # every image is wanted, in whatever split, and no label
    notes: list[str] = field(default_factory=list)
    skipped: list[tuple[str, str]] = field(default_factory=list)
    nearby: list[Entry] = field(default_factory=list)  # where labels and class names may be
    others: list[Entry] = field(default_factory=list)  # the source's files of other formats
    beside: Callable[[], list[Entry]] = list  # lists the files in the folder that holds it
    own_name: str = ""  # of the source's file or folder
    table: Entry | None = None  # the source, if it is a table that lists pictures

    @property
    def wanted_size(self) -> tuple[int, int] | None:
        """The height and width that the model or the user asks for."""
        if self.like:
            return self.like.shape[-3], self.like.shape[-2]
        return check_size(self.size)

    @property
    def wants_labels(self) -> bool:
        return not self.everything and self.layout.labels != UNLABELLED

    @property
    def decoder(self) -> Decoder:
        return Decoder(self.encoding, self.notes)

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
    layout: AxisLayout | None = None
    transposed: bool = False
    decoded: bool = False
    lines: Sequence[int] | None = None  # of the table that holds the labels
    meant: frozenset[str] = frozenset()  # labels that are classes, however odd they look
    split: str = ""  # tells apart the parts of one name

    def place(self, index: int) -> str:
        """Where the user can find an image's label."""
        if self.lines is not None and self.lines[index]:
            return f"line {self.lines[index]}"
        return self.names[index] if self.names else f"image {index}"


def words(name: str) -> list[str]:
    """The words of a name in lower case: "trainSet_2" has train, set and 2; "xtest" x and test."""
    spaced = (
        re.sub(r"(?<=[a-z0-9])(?=[A-Z][a-z])|(?<=[a-z])(?=[A-Z])", " ", name)
        .lower()
        .replace("_", " ")
    )
    spaced = re.sub(_RUN_TOGETHER, r"\1 \2 \3", spaced)
    return re.findall(r"\w+", spaced)


def split_named(name: str) -> str:
    """The first split that a name mentions, or an empty string."""
    # In FER2013, as in the contest that it was made for, the private half of the test decides.
    own = " ".join(words(name)).replace("public test", VALIDATION).split()
    return next((_SPLIT_WORDS[word] for word in own if word in _SPLIT_WORDS), "")


def by_split(entries: list[Entry], reading: Reading) -> dict[str, list[Entry]]:
    """Files by the split in their name, or else in that of their nearest folder.

    Those that name none are for training, unless others say that they are.
    """
    found: dict[str, list[Entry]] = {}
    for entry in entries:
        found.setdefault(split_of(entry), []).append(entry)
    if (unnamed := found.pop("", None)) and found.setdefault(TRAIN, unnamed) is not unnamed:
        names = listing([entry.parts[-1] for entry in unnamed])
        reading.notes.append(f"Not read, since their names give no split: {names}.")
    return found


def split_of(entry: Entry) -> str:
    """The split in a file's name, or else in that of its nearest folder."""
    return nearest_split(entry.parts)


def nearest_split(path: Sequence[str]) -> str:
    """The split that the last part of a path to name one names, or an empty string."""
    return next(filter(None, map(split_named, reversed(path))), "")


def splits_to_read(
    found: Iterable[str], reading: Reading, labelled: Container[str] = ()
) -> list[str]:
    """The split to train on, then the one to test on if there is one."""
    present = set(found)
    if reading.layout.validation and not {TRAIN, VALIDATION} <= present:
        raise ValueError(f"{reading.name}: has no validation split beside a training split")
    # Competitions keep the test labels to themselves.
    is_secret = TRAIN in labelled and VALIDATION in labelled and TEST not in labelled
    if is_secret or reading.layout.validation:
        present.discard(TEST)
    splits = [split for split in (TRAIN, TEST, VALIDATION) if split in present]
    if splits[:2] == [TRAIN, VALIDATION]:
        reading.notes.append("The validation split serves as the test split.")
    elif len(splits) > 1 and VALIDATION in splits:
        remedy = "; to test on it, use --layout validation" if TRAIN in splits else ""
        reading.notes.append(f"The validation split is not used{remedy}.")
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


def without_copies(entries: list[Entry]) -> list[Entry]:
    """Each file once, though it be there both packed and unpacked."""
    kept: dict[str, list[Entry]] = {}
    for entry in entries:
        namesakes = kept.setdefault(entry.filename, [])
        if all(_differ([entry, other]) for other in namesakes):
            namesakes.append(entry)
    return [entry for namesakes in kept.values() for entry in namesakes]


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
