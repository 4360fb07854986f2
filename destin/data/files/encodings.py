"""Decode names whose file does not say how they are encoded, and say when that is a guess.

Detectors of encodings need sentences. A handful of class names is too short for them, so each
candidate here is only asked whether it gives ordinary words of its own script.
"""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

from destin.data.text import listing, printable

_ESCAPED = re.compile("[\udc80-\udcff]")
_MOST_JUDGED = 200
_MOST_OFFERED = 3


class _Candidate(NamedTuple):
    title: str
    is_ordinary: Callable[[bytes, str], object]  # given a name, and the same decoded


def _is_latin(raw: bytes, text: str) -> bool:
    """Accents come singly or in pairs, among plain letters, and in the case of their word."""
    odd = r"[^\0-\x7fÀ-ÿĀ-ž’–°]|[^\0-\x7f]{3}|[a-zß-ÿ][À-Þ]|[^\0-\x7f][@\[\]^`{|}~]"
    return len(text) == 1 or bool(re.search("[A-Za-z]", text) and not re.search(odd, text))


def _in_script(lower: str, upper: str) -> Callable[[bytes, str], object]:
    """Words of one alphabet: in lower case, with a capital, or all in capitals."""
    word = re.compile(f"[{upper}]?[{lower}]*|[{upper}]+|[A-Za-z]+")
    return lambda raw, text: all(map(word.fullmatch, re.findall(r"[A-Za-z\x80-\uffff]+", text)))


def _of_pairs(first: bytes, second: bytes) -> Callable[[bytes, str], object]:
    """Characters from the part of a two-byte code that holds the common ones."""
    pattern = re.compile(b"(?:[\0-\x7f]|[%b][%b])*" % (first, second))
    return lambda raw, text: pattern.fullmatch(raw)


# Where several fit, the first is taken and the others are offered.
_CANDIDATES = {
    "cp1252": _Candidate("Windows-1252", _is_latin),
    "cp437": _Candidate("code page 437", _is_latin),
    "cp932": _Candidate("Shift-JIS", _of_pairs(b"\x81-\x83\x88-\x98", b"\x40-\xfc")),
    "cp1251": _Candidate("Windows-1251", _in_script("а-яёіїєґ", "А-ЯЁІЇЄҐ")),
    "cp866": _Candidate("code page 866", _in_script("а-яё", "А-ЯЁ")),
    "gbk": _Candidate("GBK", _of_pairs(b"\xa1-\xa3\xb0-\xd7", b"\xa1-\xfe")),
    "cp949": _Candidate("EUC-KR", _of_pairs(b"\xa1-\xa4\xb0-\xc8", b"\xa1-\xfe")),
    "big5": _Candidate("Big5", _of_pairs(b"\xa1-\xc6", b"\x40-\xfe")),
    "euc_jp": _Candidate("EUC-JP", _of_pairs(b"\xa1-\xa5\xb0-\xcf", b"\xa1-\xfe")),
    "koi8_r": _Candidate("KOI8-R", _in_script("а-яё", "А-ЯЁ")),
    "cp1250": _Candidate("Windows-1250", _is_latin),
    "cp1253": _Candidate("Windows-1253", _in_script("ά-ώ", "Ά-Ϋ")),
}


def is_escaped(text: str) -> bool:
    """Whether text that was read as UTF-8 holds bytes that are not."""
    return bool(_ESCAPED.search(text))


def as_bytes(text: str) -> bytes:
    """The bytes of text that was read as UTF-8 with "surrogateescape"."""
    return text.encode("utf-8", "surrogateescape")


@dataclass
class Decoder:
    """The user's encoding, if they named one, and the list that takes notes on guesses."""

    encoding: str | None = None
    notes: list[str] = field(default_factory=list)

    def decode(
        self, names: Iterable[bytes], source: str, usual: str = "cp1252"
    ) -> dict[bytes, str]:
        """The text of each name. All are from one source, whose `usual` encoding is tried first."""
        texts = {name: name.decode("utf-8", "surrogateescape") for name in names}
        foreign = [name for name in texts if not name.isascii()]
        invalid = [name for name in foreign if is_escaped(texts[name])]
        if self.encoding:
            wrong = [name for name in foreign if _decoded(name, self.encoding) is None]
            if wrong and invalid:
                raise self.encoding_error(f"{source}: the name {wrong[0]!r}")
            return texts if wrong else texts | {n: n.decode(self.encoding) for n in foreign}
        if not invalid:
            return texts
        encoding = self._guess(invalid[:_MOST_JUDGED], source, usual)
        # Escapes keep apart the names that the encoding has no letters for.
        decode = partial(bytes.decode, encoding=encoding, errors="backslashreplace")
        if _CANDIDATES[encoding].is_ordinary is not _is_latin:
            return texts | {name: decode(name) for name in foreign}
        # Joined and edited files mix UTF-8 with stray accents, which never look like it by chance.
        return texts | {
            name: _ESCAPED.sub(lambda byte: decode(as_bytes(byte[0])), texts[name])
            for name in invalid
        }

    def repair(self, names: Iterable[str], source: str) -> dict[str, str]:
        """The same for names that were read as UTF-8. It is empty if that was right."""
        raw = {name: as_bytes(name) for name in names if not name.isascii()}
        if not any(map(is_escaped, raw)):
            return {}
        texts = self.decode(raw.values(), source)
        return {name: texts[data] for name, data in raw.items()}

    def encoding_error(self, what: str) -> ValueError:
        """The error for text that is not in the user's encoding."""
        return ValueError(
            f"{what} is not {self.encoding}; name another --encoding, or leave it out"
        )

    def _guess(self, names: list[bytes], source: str, usual: str) -> str:
        def fit(encoding: str) -> int:
            texts = ((name, _decoded(name, encoding)) for name in names)
            is_ordinary = _CANDIDATES[encoding].is_ordinary
            return sum(bool(text and is_ordinary(name, text)) for name, text in texts)

        def shown(encoding: str) -> str:
            return listing([name.decode(encoding, "backslashreplace") for name in names[:2]])

        fits = {encoding: fit(encoding) for encoding in (usual, *_CANDIDATES)}
        best, *others = sorted(fits, key=lambda encoding: -fits[encoding])
        offers = [
            f"--encoding {other} gives {shown(other)}"
            for other in others[:_MOST_OFFERED]
            if 2 * fits[other] > len(names) and shown(other) != shown(best)
        ]
        self.notes.append(
            f"{printable(source)} has names that are not UTF-8. Their encoding is guessed to be "
            f"{_CANDIDATES[best].title}, which gives {shown(best)}; if that is wrong, name it "
            + (f"({'; '.join(offers)})." if offers else "with --encoding NAME.")
        )
        return best


def _decoded(name: bytes, encoding: str) -> str | None:
    try:
        return name.decode(encoding)
    except UnicodeError:
        return None
