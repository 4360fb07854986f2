"""The public reader: what `--data` opens, in the form that the estimators take."""

import os
import re
import warnings
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from destin.data.dataset import Split
from destin.data.images import without_originals
from destin.data.options import Size
from destin.data.python.lazy import ImageArray
from destin.data.sources import open_dataset
from destin.data.text import counted, listing

_FLAG = re.compile(r"--(layout|encoding)\b(?: ('[^']*'|[\w/=]+(?:-\w+)*))?")


@dataclass(frozen=True, eq=False)
class Data:
    """What `read_dataset` found. Whatever the source does not have is None.

    Attributes
    ----------
    X_train, X_test : Lazy float32 arrays (n, height, width, channels); pixels are in 0..1.
    y_train, y_test : Their labels, as integers or as text.
    X_unlabelled : Training images whose label is missing, for `fit(..., unlabelled=)`.
    names_train, names_test : The file of each image, if each is a file.
    notes : What was guessed, converted or left out.
    skipped : Each file that could not be read, and why.
    """

    X_train: ImageArray
    y_train: np.ndarray | None = field(repr=False)
    X_test: ImageArray | None
    y_test: np.ndarray | None = field(repr=False)
    X_unlabelled: ImageArray | None
    names_train: list[str] | None = field(repr=False)
    names_test: list[str] | None = field(repr=False)
    notes: list[str]
    skipped: list[tuple[str, str]] = field(repr=False)


def read_dataset(
    source: str | os.PathLike[str],
    *,
    size: Size | None = None,
    layout: str | None = None,
    encoding: str | None = None,
    invert: bool = False,
    clips: bool = False,
    hold_out: bool = True,
) -> Data:
    """Open a folder, an archive, a table, arrays or a named data set, as `--data` does.

    Whatever had to be guessed, converted or left out is given as a warning.

    Parameters
    ----------
    source : A path, a pattern, or a name such as "mnist-5k".
    size : The side, or the (height, width), to which the images are resized.
    layout : How to read a source that could be read in two ways, such as "split/class", "class",
        "table" or "label=breed". A warning names the choices where there are any.
    encoding : The encoding of names that are not UTF-8, such as "cp932". None guesses it.
    invert : Whether to swap light and dark.
    clips : Whether the second axis of the arrays is time.
    hold_out : Whether a fifth is held out for testing if the source has no test split.

    Returns
    -------
    An object with `X_train`, `y_train`, `X_test`, `y_test`, `X_unlabelled`, `names_train`,
    `names_test`, `notes` and `skipped`. The images are read on demand; `np.asarray` reads them all.

    Examples
    --------
    >>> from destin.data import read_dataset
    >>> data = read_dataset("mnist-5k", hold_out=False)
    >>> data.X_train.shape, data.y_test[:3]
    ((4000, 28, 28, 1), array([9, 8, 2]))
    """
    spec = source if isinstance(source, str) else Path(source)
    try:
        dataset = open_dataset(
            spec, clips=clips, invert=invert, size=size, layout=layout, encoding=encoding
        )
    except ValueError as error:
        error.args = (_in_python(str(error)),) if type(error) is ValueError else error.args
        raise
    dataset = dataset.with_test_split() if hold_out else dataset
    notes = [_in_python(note) for note in dataset.notes]
    if skipped := [f"{name} ({reason})" for name, reason in dataset.skipped]:
        notes.append(f"Skipped {counted(len(skipped), 'file')}: {listing(skipped)}.")
    for note in notes:
        warnings.warn(note, stacklevel=2)
    train, test = dataset.train, dataset.test
    return Data(
        _lazy(train, size),
        train.labels,
        _lazy(test, size) if test else None,
        test.labels if test else None,
        _lazy(dataset.unlabelled, size) if dataset.unlabelled else None,
        train.names,
        test.names if test else None,
        notes,
        dataset.skipped,
    )


def _lazy(split: Split, size: Size | None) -> ImageArray:
    return ImageArray(split.images if size is None else without_originals(split.images))


def _in_python(message: str) -> str:
    """The message with `layout="class"` for `--layout class`."""

    def argument(flag: re.Match[str]) -> str:
        value = (flag[2] or "").strip("'")
        return f'{flag[1]}="{value}"' if value else f"{flag[1]}="

    return _FLAG.sub(argument, message)
