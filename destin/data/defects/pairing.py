"""Find the photograph that a mask or a depth map belongs to, by their names and folders."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import lru_cache
from pathlib import PurePosixPath

from destin.data.defects.names import has_good, speaks_of_masks
from destin.data.files.entries import Entry
from destin.data.formats.base import TRAIN, nearest_split, words

_LONGEST_AFFIX = 3  # words, as in "_ground_truth_2"


class Partners:
    """Photographs by their names."""

    def __init__(self, photographs: Sequence[Entry]) -> None:
        self._by_name: dict[tuple, dict[tuple[str, ...], list[Entry]]] = {}
        for entry in photographs:
            name, folders = _tokens(stem(entry)), entry.parts[:-1]
            for key in (name, _numbers(name), ("/", *folders)):
                self._by_name.setdefault(key, {}).setdefault(folders, []).append(entry)
        self._paths = {entry.parts[:-1] for entry in photographs}
        self._folders = {n.lower() for path in self._paths for n in path if not speaks_of_masks(n)}

    def has_good_in(self, folder: tuple[str, ...]) -> bool:
        depth = len(folder)
        return has_good(
            path[depth] for path in self._paths if path[depth:] and path[:depth] == folder
        )

    def of(self, file: Entry) -> list[Entry]:
        """The photographs that fit best: several if nothing tells them apart."""
        own, fits = file.parts[:-1], []
        required = frozenset(self._folders.intersection(map(str.lower, own)))
        for key, folders, change in self._keys(file):
            for other, entries in self._by_name.get(key, {}).items():
                if fit := _fit(folders, other, required):
                    shared, is_tested, rest = fit
                    fits.append(((shared + (folders != own), is_tested, -change, rest), entries))
        best = max((fit for fit, _ in fits), default=None)
        return list(dict.fromkeys(e for fit, entries in fits if fit == best for e in entries))

    def _keys(self, file: Entry) -> Iterator[tuple[tuple, tuple[str, ...], int]]:
        """Each name that the photograph may have, the folders left to compare, and the change."""
        name, folders = _tokens(stem(file)), file.parts[:-1]
        yield name, folders, 0
        for size in range(1, min(_LONGEST_AFFIX + 1, len(name))):
            for start in range(len(name) - size + 1):
                rest = name[:start] + name[start + size :]
                # A mask may add a counter at its end. Any other number is the photograph's.
                is_counted = start + size == len(name) and _numbers(rest)
                if is_counted or _numbers(rest) == _numbers(name):
                    yield rest, folders, size
        if folders:  # a folder of masks for each photograph
            yield _tokens(folders[-1]), folders[:-1], 0
        if _numbers(name):  # img_7 and mask_7
            yield _numbers(name), folders, _LONGEST_AFFIX + 1
        elif len(self._by_name.get(("/", *folders), {}).get(folders, ())) == 1:
            yield ("/", *folders), folders, _LONGEST_AFFIX + 1  # 7/image and 7/mask


def stem(entry: Entry) -> str:
    return PurePosixPath(entry.parts[-1]).stem


def suffix(entry: Entry) -> str:
    return PurePosixPath(entry.parts[-1]).suffix


def _tokens(name: str) -> tuple[str, ...]:
    return tuple(re.findall(r"[0-9]+|[^\W0-9_]+", " ".join(words(name))))


def _numbers(tokens: tuple[str, ...]) -> tuple[int, ...]:
    return tuple(int(token) for token in tokens if token.isascii() and token.isdecimal())


@lru_cache(maxsize=2**12)
def _fit(
    own: tuple[str, ...], other: tuple[str, ...], required: frozenset[str]
) -> tuple[int, bool, int] | None:
    """How well a photograph's folders fit a mask's, or None if they name another kind or split."""
    splits = {nearest_split(own), nearest_split(other)} - {""}
    if len(splits) > 1 or not required <= {name.lower() for name in other}:
        return None
    mine, theirs = (Counter(w for folder in path for w in words(folder)) for path in (own, other))
    is_tested = TRAIN not in splits and not has_good(other)
    return (mine & theirs).total(), is_tested, -(theirs - mine).total()
