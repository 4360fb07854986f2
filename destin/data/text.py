"""Names and shapes as they appear in messages."""

import unicodedata
from collections.abc import Iterable, Sequence


def printable(text: object) -> str:
    """`text` on one line, with anything that a terminal would act on spelled out."""
    if str(text).isprintable():
        return str(text)
    return "".join(
        char if char.isprintable() or unicodedata.category(char) == "Zs" else ascii(char)[1:-1]
        for char in str(text)
    )


def listing(items: Sequence[object], most: int = 5) -> str:
    """The first few items, and how many more there are."""
    shown = ", ".join(printable(item) for item in items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most:,} more"


def counted(count: int, noun: str) -> str:
    """As in "1 image" and "2,000 images"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def dimensions(shape: Iterable[int]) -> str:
    """As in "28×28"."""
    return "×".join(map(str, shape))


def describe(shape: tuple[int, ...]) -> str:
    """The shape of an image or clip in words, as in "28×28, grey"."""
    *frames, height, width, channels = shape
    colour = {1: "grey", 3: "colour"}.get(channels, f"{channels} channels")
    return "".join(f"{counted(n, 'frame')} of " for n in frames) + f"{height}×{width}, {colour}"
