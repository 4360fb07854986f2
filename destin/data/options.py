"""What a user can say about a source where the files leave a doubt."""

from dataclasses import dataclass
from numbers import Integral

LAYOUT_HELP = (
    "How to read the data where it could be read in two ways: what each level of folders is "
    "(class, split/class, class/split, any/class), where else the labels are (table, name, "
    "label=COLUMN, unlabelled), or validation to test on that split. Join several with commas."
)
ENCODING_HELP = (
    "The encoding of names that are not UTF-8, in tables, archives and folders: cp932 "
    "(Shift-JIS), gbk, cp1251, and so on. Without it the encoding is guessed, and a note says so."
)

Size = int | tuple[int, int]

CLASS, SPLIT, ANY = _LEVELS = ("class", "split", "any")
TABLE, NAME, UNLABELLED = _LABEL_SOURCES = ("table", "name", "unlabelled")
_LARGEST_SIDE = 4096


@dataclass(frozen=True)
class LayoutOptions:
    """A `layout`, parsed. What is left empty is found from the files."""

    levels: tuple[str, ...] = ()  # what each level of folders stands for
    labels: str = ""  # where the labels are, if not in the folders' names
    column: str = ""  # the name or the number of the column of labels
    validation: bool = False  # test on the validation split, though there is a test split


def parse_layout(layout: str | None) -> LayoutOptions:
    """The options in text such as "split/class" or "label=breed,validation"."""
    if not isinstance(layout, str | None):
        raise TypeError(f"layout must be text such as 'split/class', not {layout!r}")
    options: dict = {}
    for text in filter(None, map(str.strip, (layout or "").split(","))):
        key, value = _option(text)
        if options.setdefault(key, value) != value:
            raise ValueError(f"the layout {layout!r} contradicts itself; keep one of its parts")
    found = LayoutOptions(**options)
    if sum([CLASS in found.levels, found.labels in (NAME, UNLABELLED), _is_tabled(found)]) > 1:
        raise ValueError(f"the layout {layout!r} takes the labels from two places; keep one")
    return found


def _is_tabled(found: LayoutOptions) -> bool:
    return found.labels == TABLE or bool(found.column)


def _option(text: str) -> tuple[str, object]:
    word = text.lower().replace("unlabeled", UNLABELLED)
    levels = tuple(word.replace("*", ANY).strip("/").split("/"))
    if set(levels) <= set(_LEVELS) and max(levels.count(CLASS), levels.count(SPLIT)) == 1:
        return "levels", levels
    if word in _LABEL_SOURCES:
        return "labels", word
    if word == "validation":
        return "validation", True
    if word.startswith("label=") and (column := text.partition("=")[2].strip()):
        return "column", column
    raise ValueError(
        f"unknown layout {text!r}; use levels of folders such as class, split/class, class/split "
        "or any/class, or one of table, name, label=COLUMN, unlabelled and validation"
    )


def check_encoding(encoding: str | None) -> str | None:
    """Refuse a name that is no encoding of text."""
    try:
        if encoding is not None:
            "a".encode(encoding)
    except (LookupError, TypeError, ValueError):
        raise ValueError(
            f"unknown encoding {encoding!r}; use one of Python's names, such as utf-8, cp1252, "
            "cp932 (Shift-JIS), gbk or cp1251"
        ) from None
    return encoding


def check_size(size: Size | None) -> tuple[int, int] | None:
    """The height and width that one side, or two, stand for."""
    if size is None:
        return None
    sides = tuple(size) if isinstance(size, tuple | list) else (size, size)
    if len(sides) != 2 or any(isinstance(s, bool) or not isinstance(s, Integral) for s in sides):
        raise ValueError(f"size must be a whole number of pixels or (height, width), not {size!r}")
    if not 1 <= min(sides) <= max(sides) <= _LARGEST_SIDE:
        raise ValueError(f"size must be between 1 and {_LARGEST_SIDE} pixels, not {size}")
    return int(sides[0]), int(sides[1])
