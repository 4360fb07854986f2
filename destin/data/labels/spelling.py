"""How one label may be written: what is no label at all, and what is the same label again."""

import re
import unicodedata
from collections.abc import Container, Mapping

import numpy as np

_INTEGER = re.compile(r"-?[0-9]{1,18}")
# An exponent needs a point or a sign: "4e00" is the code of a character. "1,000" is a thousand.
_DECIMAL = re.compile(
    r"[-+]?([0-9]+\.[0-9]*|\.[0-9]+|[0-9]+,(?!000$)[0-9]+)([eE][-+]?[0-9]+)?"
    r"|[-+]?[0-9]+[eE][-+][0-9]+|\+[0-9]+"
)
_INVISIBLE = " \u200b\u200e\u200f\u2060\ufeff\0"
# What pandas, R, databases and spreadsheets write for no value.
_MISSING = re.compile(
    r"|NaN|NAN|NA|NaT|NULL|\\N|[-+]?Inf"
    r"|(?i:[-+]nan|[-+]?inf|n/a|<na>|#(n/a|na|value!|ref!|name\?|div/0!|num!|null!)|unlabell?ed)"
)
# These may also be classes: a bread, a grade of damage, a sign in a set of characters.
_DOUBTFUL = {"nan", "None", "null", "Null", "?", "-", "--", "–", "—", "."}
FEW_LABELS = 10  # among so few, a class need not repeat
_RARE = 0.5  # of the count of the smallest class
_MOST_DAMAGED = 0.2  # the share of numeric labels that may be taken for slips


def tidy(label: str) -> str:
    """The label in one Unicode form, without stray spaces, and with "3.0" spelled "3"."""
    # macOS stores "é" as two characters, and other systems as one.
    text = re.sub(r"[^\S\n]+", " ", unicodedata.normalize("NFC", label))
    text = text.strip(_INVISIBLE) if text.strip() else ""
    if re.fullmatch("[０-９]+", text):
        return unicodedata.normalize("NFKC", text)
    if _DECIMAL.fullmatch(text):
        value = float(text.replace(",", "."))
        return str(int(value)) if abs(value) < 2**53 and value.is_integer() else text
    return text


def is_integer(label: str) -> bool:
    return bool(_INTEGER.fullmatch(label))


def is_fraction(label: str) -> bool:
    """Whether a tidy label is a number that is not whole."""
    return bool(_DECIMAL.fullmatch(label))


def folded(label: str) -> str:
    """What is left of a tidy label without its case, its zeros in front and its word breaks."""
    if is_integer(label):
        return str(int(label))
    return re.sub(r"(?<=[^\W_])[ _-]+(?=[^\W_])", " ", label.casefold().strip())


def is_letter(label: str) -> bool:
    """In a set of characters, "a" and "A" are two classes."""
    return len(label) == 1 and not label.isdecimal()


def non_labels(counts: Mapping[str, int], known: Container[str] = ()) -> set[str]:
    """Those of some tidy labels that mark a missing one, or are slips among numbers."""
    found = {label for label in counts if _MISSING.fullmatch(label)}
    doubtful = counts.keys() & _DOUBTFUL
    rest = {label: n for label, n in counts.items() if label not in found | doubtful}
    numbers = [n for label, n in rest.items() if is_integer(label)]
    names = {label: n for label, n in rest.items() if not is_integer(label)}
    if len(numbers) > 1 and sum(names.values()) <= _MOST_DAMAGED * sum(numbers):
        rare = min(max(2, _RARE * min(numbers)), float(np.median(numbers)))
        found |= {label for label, n in names.items() if n < rare}
    sizes = [n for label, n in rest.items() if label not in found]
    if sizes and names.keys() <= found:
        found |= doubtful
    elif sizes:  # among names, such a word is a class if it is about as common as one
        low, high = _RARE * min(sizes), max(*sizes, float(np.median(sizes)) / _RARE)
        found |= {
            label for label in doubtful if counts[label] < 2 or not low < counts[label] <= high
        }
    return {label for label in found if label not in known}


def marks_missing(label: str) -> bool:
    """Whether a name is what a program makes of a missing value, even as the name of a folder."""
    return label == "nan" or bool(_MISSING.fullmatch(tidy(label)))


def is_doubtful(label: str) -> bool:
    """Whether a tidy label could be a class, and could be the mark of a missing one."""
    return label in _DOUBTFUL
