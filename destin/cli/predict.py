"""destin predict"""

import csv
import sys
from pathlib import Path

from destin.cli import inputs
from destin.cli.scoring import predictions
from destin.cli.terminal import progress, say
from destin.data import Dataset, ImageFormat, Images, open_dataset, open_files
from destin.data.text import printable
from destin.training.steps import Runner

_ARRAY_SUFFIXES = (".npz", ".npy", ".csv")
_FORMULA_STARTS = ("=", "+", "-", "@")


def run(path: Path, paths: list[Path], invert: bool) -> int:
    model = inputs.load_classifier(path)
    datasets, failures = _open_all(paths, model.format, invert)
    for failure in failures:
        say(f"Skipped {failure}")
    for dataset in datasets:
        inputs.name_skipped(dataset.skipped)
        for note in dataset.notes:
            say(note)
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(["path", "label", "probability"])
    for names, images in (group for dataset in datasets for group in _named(dataset)):
        with progress() as report:
            labels, chances = predictions(model, images, Runner(), report)
        for name, label, chance in zip(names, labels.tolist(), chances, strict=True):
            writer.writerow([_cell(name, "./"), _cell(label, "'"), f"{chance:.4f}"])
    return inputs.SKIPPED if failures or any(dataset.skipped for dataset in datasets) else 0


def _open_all(
    paths: list[Path], like: ImageFormat, invert: bool
) -> tuple[list[Dataset], list[str]]:
    """The pictures as one data set and each file of arrays as another, and what failed."""
    arrays = [p for p in paths if p.suffix.lower() in _ARRAY_SUFFIXES and p.is_file()]
    pictures = [path for path in paths if path not in arrays]
    datasets, failures = [], []
    with progress() as report:
        for group in filter(None, [pictures, *([path] for path in arrays)]):
            try:
                if group is pictures:
                    datasets.append(open_files(pictures, like, invert, report))
                else:
                    datasets.append(open_dataset(group[0], like=like, invert=invert))
            except (ValueError, OSError) as error:
                failures.append(str(error))
    if not datasets:
        raise ValueError("; ".join(failures))
    return datasets, failures


def _named(dataset: Dataset) -> list[tuple[list[str], Images]]:
    """Images in an array are called file#0, or file#train/0 and file#test/0."""
    parts = inputs.splits(dataset)
    prefixes = ["train/", "test/"] if dataset.test else [""]
    return [
        (s.names or [f"{dataset.name}#{prefix}{i}" for i in range(len(s.images))], s.images)
        for prefix, s in zip(prefixes, parts, strict=True)
    ]


def _cell(value: object, guard: str) -> object:
    """Text that neither a terminal nor a spreadsheet will act on. Numbers stay as they are."""
    if not isinstance(value, str):
        return value
    text = printable(value)
    return guard + text if text.lstrip().startswith(_FORMULA_STARTS) else text
