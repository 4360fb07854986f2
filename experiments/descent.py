"""A search that changes one thing at a time, so that two methods can be given the same trials."""

from collections.abc import Callable, Iterable
from typing import Any

Setting = dict[str, Any]


def descend(moves: Iterable[Setting], merit: Callable[[Setting], float], least: float) -> Setting:
    """Try each move on top of those kept so far, and keep it if the merit rises by over `least`."""
    kept: Setting = {}
    best = merit(kept)
    for move in moves:
        if (found := merit(kept | move)) > best + least:
            kept, best = kept | move, found
    return kept


def name_of(setting: Setting) -> str:
    return " ".join(f"{name}={value}" for name, value in sorted(setting.items())) or "start"
