"""Open a source as good photographs to train on, and labelled ones to test on."""

import os
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from destin.data.assembly import assemble
from destin.data.defects import example
from destin.data.defects.masks import read_mask
from destin.data.defects.names import GOOD, USE_A_TABLE
from destin.data.defects.sizes import (
    Shape,
    as_photographs,
    working_shape_of,
)
from destin.data.defects.sorting import Sorted, places, sort_pictures
from destin.data.defects.tables import read_tables
from destin.data.files.entries import Entry
from destin.data.formats.base import Progress, Reading, no_progress
from destin.data.formats.csv.pixels import holds_pixels
from destin.data.formats.csv.text import is_text
from destin.data.formats.decoding import decode_all, is_picture
from destin.data.image_format import ImageFormat
from destin.data.images import Images
from destin.data.options import check_encoding
from destin.data.sources import as_source, entries_of, is_name, open_dataset
from destin.data.text import counted, describe, listing, printable

_HELD_OUT = 5  # one good image in this many, where there are none to test on
_LONGEST_RUN = 8  # they go in runs, since neighbours often show the same part


@dataclass(frozen=True, eq=False)
class Photographs:
    """Images at a detector's size, with their names and what is known of their defects."""

    images: Images
    names: list[str]
    kinds: list[str]  # `GOOD`, or the name of a defect
    masks: Mapping[str, tuple[Entry, ...]] = field(default_factory=dict)  # by name

    def __len__(self) -> int:
        return len(self.names)

    @property
    def defective(self) -> np.ndarray:
        return np.array([kind != GOOD for kind in self.kinds], bool)

    def take(self, indices: list[int]) -> "Photographs":
        names, kinds = ([values[index] for index in indices] for values in (self.names, self.kinds))
        return replace(self, images=self.images.take(indices), names=names, kinds=kinds)

    def shape(self, index: int, most_pixels: float = np.inf) -> Shape:
        """The photograph's own height and width, scaled down if it has more pixels than that."""
        height, width = self.images.own_shape(index)
        scale = min((most_pixels / (height * width)) ** 0.5, 1)
        return max(round(height * scale), 1), max(round(width * scale), 1)

    def original(self, index: int, shape: Shape) -> np.ndarray:
        """The photograph (h, w, channels) at this size, in floats from 0 to 1."""
        return self.images.original(index, shape)

    def mask(self, index: int, shape: Shape) -> np.ndarray | None:
        """Which pixels are defective, or None for a defective image without a mask."""
        if self.kinds[index] == GOOD:
            return np.zeros(shape, bool)
        files = self.masks.get(self.names[index])
        return np.logical_or.reduce([read_mask(file, shape) for file in files]) if files else None


@dataclass(frozen=True, eq=False)
class DefectSet:
    """The sorted files of a source. They are decoded on request, while the source is open."""

    found: Sorted
    reading: Reading
    arrays: Images | None = None  # the good images of a source that holds no picture files

    @property
    def name(self) -> str:
        return self.reading.name

    @property
    def has_good_tests(self) -> bool:
        return any(kind == GOOD for _, kind in self.found.test)

    @property
    def has_defects(self) -> bool:
        return any(kind != GOOD for _, kind in self.found.test)

    def with_good_tests(self) -> "DefectSet":
        """The set with a fifth of its good images held out, if it has only defects to test on."""
        train, count = self.found.train, len(self.found.train)
        if self.has_good_tests or not self.found.test or count < _HELD_OUT:
            return self
        run = min(max(count // (4 * _HELD_OUT), 1), _LONGEST_RUN)
        held = np.arange(count) // run % _HELD_OUT == _HELD_OUT - 1
        note = f"There are no good test images, so {held.sum():,} of {count:,} are held out."
        found = replace(
            self.found,
            train=[train[index] for index in np.flatnonzero(~held)],
            test=[(train[index], GOOD) for index in np.flatnonzero(held)] + self.found.test,
            notes=[*self.found.notes, note],
        )
        return replace(self, found=found)

    def labelled(
        self, like: ImageFormat, recognises: Callable[[Photographs], np.ndarray]
    ) -> tuple["DefectSet", Photographs, str]:
        """The set as it is used to judge a detector, its test images, and what to call those."""
        if self.has_good_tests:
            return self, self.testing(like), "test split"
        tests = [(entry, GOOD) for entry in self.found.train] + self.found.test
        whole = replace(self, found=replace(self.found, train=[], test=tests))
        divided, test = self.with_good_tests(), whole.testing(like)
        held = {entry.location for entry, _ in divided.found.test}
        rows = [index for index, name in enumerate(test.names) if name in held]
        if divided.has_good_tests and (known := recognises(test)).any() and not known[rows].any():
            return divided, test.take(rows), "held-out fifth"
        return whole, test, "whole set"

    def training(self, size: int, like: ImageFormat | None = None) -> Photographs:
        """The good images to train on: in the format `like`, or else of about size² pixels."""
        if self.arrays is not None:
            images = self.arrays if like else as_photographs(self.arrays, size)[0]
            names = [f"{self.name}#{index}" for index in range(len(images))]
            return Photographs(images, names, [GOOD] * len(images))
        if not self.found.train:
            kinds = listing(sorted({kind for _, kind in self.found.test})) or "nothing"
            raise ValueError(
                f"{self.name}: holds no good images to train on, only {kinds}; put them in a "
                f"folder called good, outside any test folder, or {USE_A_TABLE}"
            )
        shape = None if like else working_shape_of(self.found.train, size)
        return self._read([(entry, GOOD) for entry in self.found.train], like, shape)

    def testing(self, like: ImageFormat) -> Photographs:
        if not self.found.test:
            raise ValueError(f"{self.name}: holds no image files to test on; try destin predict")
        return self._read(self.found.test, like, None)

    def summary(self, shape: Sequence[int]) -> list[str]:
        """Lines of plain text that say what was found, for images of this working shape."""
        kinds = [kind for _, kind in self.found.test]
        defects = [f"{kind} ({kinds.count(kind):,})" for kind in sorted(set(kinds) - {GOOD})]
        good = len(self.found.train) if self.arrays is None else len(self.arrays)
        parts = [f"{counted(good, 'good image')} for training"] if good else []
        if kinds:
            bad = len(kinds) - kinds.count(GOOD)
            parts.append(f"{kinds.count(GOOD):,} good and {bad:,} defective for testing")
        lines = [f"{self.name}: {', '.join(parts)}, seen at {describe(tuple(shape))}"]
        if defects:
            lines.append(
                f"Defects: {listing(defects, 10)}; {counted(len(self.found.masks), 'mask')}"
            )
        roles = {
            "Good, for training": self.found.train,
            "Good, for testing": [entry for entry, kind in self.found.test if kind == GOOD],
            "Defective": [entry for entry, kind in self.found.test if kind != GOOD],
            "Masks": [mask for masks in self.found.masks.values() for mask in masks],
        }
        lines += [f"  {role}: {places(files)}" for role, files in roles.items() if files]
        return [printable(line) for line in lines + self.found.notes]

    def tell(self, shape: Sequence[int], log: Callable[[str], None] | None = None) -> None:
        """Log what was skipped and found; or else warn of what was skipped or left in doubt."""
        skipped = [f"Skipped {name}: {reason}" for name, reason in self.reading.skipped]
        for line in skipped + (self.summary(shape) if log else self.found.notes):
            log(line) if log else warnings.warn(line, stacklevel=3)

    def _read(
        self, pairs: list[tuple[Entry, str]], like: ImageFormat | None, shape: Shape | None
    ) -> Photographs:
        reading = replace(self.reading, like=like, size=shape, notes=[])
        assert reading.wanted_size is not None
        part, kept = decode_all([entry for entry, _ in pairs], reading.wanted_size, reading)
        images = assemble([part], reading, False).train.images
        return Photographs(images, part.names or [], [pairs[i][1] for i in kept], self.found.masks)


@contextmanager
def open_defects(
    spec: str | os.PathLike[str],
    like: ImageFormat | None = None,
    progress: Progress | None = None,
    encoding: str | None = None,
) -> Iterator[DefectSet]:
    """The example's name, or a folder, archive or pattern of pictures, or a file of good images."""
    spec = spec if isinstance(spec, str) else Path(spec)
    source = as_source(spec)
    reading = Reading(
        printable(spec), progress=progress or no_progress, encoding=check_encoding(encoding)
    )
    files = [] if is_name(source) else _files_of(source, reading)
    pictures = [entry for entry in files if is_picture(entry)]
    is_table = len(files) == 1 and is_text(files[0].head()) and not holds_pixels(files[0], reading)
    table = read_tables(files, pictures, reading) if pictures or is_table else []
    if pictures or table:
        path = Path(source).resolve() if Path(source).exists() and pictures else None
        found = sort_pictures(pictures, reading.name, path, table)
        found.notes[:0] = reading.notes
        yield DefectSet(found, reading)
        return
    dataset = open_dataset(spec, like=like, progress=progress, encoding=encoding)
    if dataset.train.labels is not None:
        raise ValueError(
            f"{reading.name}: has classes, and a detector learns from good images alone; give "
            f"it a folder or an array of those, or try --data {example.NAME}"
        )
    yield DefectSet(Sorted(), reading, dataset.train.images)


def is_example(source: str | Path) -> bool:
    return str(source) == example.NAME and not Path(source).exists()


def _files_of(source: str | Path, reading: Reading) -> list[Entry]:
    offer = f"the generated example is called {example.NAME}"
    return example.entries() if is_example(source) else entries_of(source, reading, offer)
