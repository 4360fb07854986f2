"""What the columns beside the images are for: the label, the split, or a name."""

import re
from collections.abc import Sequence

from destin.data.formats.base import TEST, TRAIN, VALIDATION, split_named
from destin.data.text import listing

LABEL_WORDS = {"y", "label", "labels", "target", "targets"}  # in the names of files and arrays
LABEL_NAME = re.compile(r"(class|label|target|y|digit|category)(s|es)?([ _-]?(name|id))?")
KEY_NAME = re.compile(
    r"(image|img|row)?[ _-]?(id|index)|(image|img|file)?[ _-]?(name|path)s?|(image|img|file)s?"
)
# Published sets use these for their label, beside other facts about each image.
_LIKELY_NAME = re.compile(r"emotion|expression|breed|species|diagnosis|dx|letter|character")
NO_NAME = re.compile(r"|unnamed: \d+")
_SPLIT_NAME = re.compile(r"usage|(data[ _-]?)?(split|set)|subset|partition|phase|mode|stage|fold")
_FLAG_NAME = re.compile(r"is[ _-]?(train(ing)?|test|val(id(ation)?)?)")
FLAGS = {"true": True, "1": True, "yes": True, "false": False, "0": False, "no": False}


def asked_column(option: str, names: Sequence[str], width: int, source: str) -> int:
    """The column that --layout label=… names, by its name or by its number from 1."""
    if option.lower() in names:
        return names.index(option.lower())
    if option.isdecimal() and 1 <= int(option) <= width:
        return int(option) - 1
    choices = f"its columns are {listing(names, 8)}" if names else f"give 1 to {width}"
    raise ValueError(
        f"{source}: has no column {listing([option])} to take the labels from; {choices}"
    )


def likeliest(columns: list[int], names: Sequence[str]) -> list[int]:
    """Of several columns that are not named as labels, those whose names come nearest."""
    if not names:
        return columns
    likely = [i for i in columns if _LIKELY_NAME.fullmatch(names[i])]
    return likely or [i for i in columns if not _SPLIT_NAME.fullmatch(names[i])] or columns


def other_choice(names: Sequence[str]) -> str:
    """How to take the labels from one of the columns that were passed over, if there are any."""
    return f"; for another column, use --layout {label_option(names[0])}" if names else ""


def undecided(source: str, names: Sequence[str]) -> ValueError:
    """The error for several columns that could each be the label."""
    return ValueError(
        f"{source}: more than one column could be the label ({listing(names, 8)}); "
        f"choose one, as in --layout {label_option(names[0])}"
    )


def label_option(name: str) -> str:
    """The layout that takes the labels from this column, as it is typed in a shell."""
    option = listing([f"label={name}"])
    return option if re.fullmatch(r"[\w=]+", option) else f"'{option}'"


def split_column(names: Sequence[str], rows: Sequence[Sequence[str]]) -> int | None:
    """The column that is named like one of splits, and whose cells mostly name one."""
    for index, name in enumerate(names):
        if _SPLIT_NAME.fullmatch(name) or _FLAG_NAME.fullmatch(name):
            cells = [row[index] for row in rows if index < len(row)]
            if 2 * sum(bool(split_in(name, cell)) for cell in cells) > len(cells):
                return index
    return None


def split_in(column: str, cell: str) -> str:
    """The split that a cell of such a column names, or an empty string."""
    if not _FLAG_NAME.fullmatch(column):
        return VALIDATION if cell.lower() == "dev" else split_named(cell)
    if (flag := FLAGS.get(cell.lower())) is None:
        return ""
    split = split_named(column.removeprefix("is"))
    return split if flag else TEST if split == TRAIN else TRAIN


def splits_in(column: str, cells: Sequence[str], lines: Sequence[int], source: str) -> list[str]:
    """The split of each row. One that names none is an error."""
    splits = {cell: split_in(column, cell) for cell in set(cells)}
    for cell, line in zip(cells, lines, strict=True):
        if not splits[cell]:
            raise ValueError(
                f"{source}: line {line} has '{listing([cell[:40]])}' in the column "
                f"{listing([column])}; expected train, test or val"
            )
    return [splits[cell] for cell in cells]
