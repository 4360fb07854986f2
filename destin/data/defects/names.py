"""What the names of folders, files and labels say about parts."""

import re
from collections.abc import Collection, Iterable
from functools import lru_cache
from unicodedata import normalize

from destin.data.formats.base import split_named, words
from destin.data.text import listing

GOOD, DEFECTIVE = "good", "defective"
USE_A_TABLE = "list the images in a CSV with the columns image, split, label and mask"
_FAULT = r"defect(s|ive)?|anomal(y|ies|ous)|faults?|faulty|damaged?"
_GOOD = re.compile(
    rf"\b((no|non|not|without) ?({_FAULT})|({_FAULT}) ?free"
    r"|(?<!not )(?<!no )(?<!non )(good|ok|okay|normal|nominal|pass|passed|free))\b"
)
_BAD = re.compile(
    rf"\b({_FAULT}|bad|ng|nok|ko|abnormal|fail|failed|rejects?|rejected|broken|scrap"
    r"|(not|no|non) ?(ok|good|normal)|crack(s|ed)?|scratch(es|ed)?)\b"
)
_MASK = re.compile(r"\b(ground ?truths?|gt|masks?|labels?|annotations?|seg(mentations?)?)\b")
_PLAIN_FOLDERS = ("images", "image", "img", "imgs", "data", "photos", "pictures", "rgb")


@lru_cache(maxsize=2**12)
def spoken(name: str) -> str:
    """The words of a name, without numbers at their ends. "3bad7f" holds no word."""
    return " ".join(word.rstrip("0123456789") for word in words(normalize("NFKC", name))).strip()


def verdict(name: str) -> str:
    """`GOOD`, the name itself if it speaks of defects, or nothing."""
    if _BAD.search(_GOOD.sub("", spoken(name))):
        return name
    return GOOD if _GOOD.search(spoken(name)) else ""


def has_good(names: Iterable[object]) -> bool:
    """Whether one of these names is a word for good parts."""
    return any(verdict(str(name)) == GOOD for name in names)


def speaks_of_masks(name: str) -> bool:
    """A hint only: a label or a mask may be the very part that is inspected."""
    return bool(_MASK.search(spoken(name)))


def may_be_kind(folder: str) -> bool:
    """Whether a folder's name can tell one kind of part, or one product, from another."""
    is_split = split_named(folder) and not verdict(folder)
    return not is_split and folder.lower() not in _PLAIN_FOLDERS


def refuse_products(products: Collection[str], source: str) -> None:
    if len(products) > 1:
        names = listing([name or "." for name in sorted(products)], 20)
        raise ValueError(
            f"{source}: holds several sets ({names}); a detector learns one product, so give "
            f"one's folder or rows alone, or if they are one product, {USE_A_TABLE}"
        )


def unnumbered(name: str) -> str:
    """What the names in a series share: all but their counters and hashes."""
    return re.sub(r"[0-9a-f-]{16,}|[0-9]+", "*", name, flags=re.IGNORECASE)
