"""What the commands check and open before their work starts."""

import errno
import os
import tempfile
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from destin.cli.terminal import progress, say
from destin.data import Dataset, ImageFormat, Images, Split, open_dataset, stratified_indices
from destin.estimators import load
from destin.hierarchy.spec import Design
from destin.training.model import Model
from destin.training.steps import Runner, check_mergeable

SKIPPED = 3  # the exit status of a command that finished without some of its files


@dataclass(frozen=True)
class Source:
    """The flags that say which images to read, and how."""

    data: str
    invert: bool = False
    size: int | None = None

    def for_training(
        self, design: Design, start: Model | None = None, hold_out: bool = True
    ) -> Dataset:
        """The data, with a test split if it has labels. Says what was found."""
        labelled = start is not None and start.classes is not None
        dataset = self._open(design.clips, start.format if start else None, labelled)
        dataset = dataset.with_test_split() if hold_out else dataset
        for line in dataset.summary():
            say(line)
        return dataset

    def for_model(self, model: Model, labelled: bool = False) -> Dataset:
        """The data at the model's size. Says what was found."""
        dataset = self._open(model.network.design.clips, model.format, labelled)
        for line in replace(dataset, skipped=[]).summary():
            say(line)
        name_skipped(dataset.skipped)
        return dataset

    def _open(self, clips: bool, like: ImageFormat | None, labelled: bool) -> Dataset:
        with progress() as report:
            return open_dataset(
                self.data,
                clips=clips,
                like=like,
                invert=self.invert,
                size=self.size,
                progress=report,
                labelled=labelled,
            )


def name_skipped(skipped: list[tuple[str, str]]) -> None:
    for name, reason in skipped:
        say(f"Skipped {name}: {reason}")


def splits(dataset: Dataset) -> list[Split]:
    return [dataset.train] if dataset.test is None else [dataset.train, dataset.test]


def load_classifier(path: Path) -> Model:
    model: Model = load(path)._model
    if model.classes is None:
        raise ValueError(
            f"{path} learned without labels, so it has no classes; export its beliefs with "
            "destin features, or give it labels with destin train --from"
        )
    return model


def check_labels(dataset: Dataset, count: int | None) -> None:
    """Refuse a --labels that the data cannot meet, and say what any other does."""
    if count is None:
        return
    labels = dataset.train.labels
    held, classes = (0, 0) if labels is None else (len(labels), len(np.unique(labels)))
    if count > held:
        raise ValueError(f"--labels is {count:,}, but {held:,} training images have labels")
    missing = f"; {classes - count:,} of the classes get none" if 0 < count < classes else ""
    say(f"Using {count:,} of {held:,} labels{missing}.")


def with_labels(split: Split, count: int | None, seed: int) -> tuple[Split, Images | None]:
    """A stratified `count` of the images with their labels, and the others without."""
    if count is None or split.labels is None or count == len(split.labels):
        return split, None
    if not count:
        return Split(split.images), None
    chosen = stratified_indices(split.labels, count, seed)
    return split.take(chosen), split.images.take(np.setdiff1d(np.arange(len(split.labels)), chosen))


def check_writable(path: Path, *sources: str | Path) -> None:
    """Make the file's folder, and fail now if the file could not be written after the work."""
    if path.exists():
        if not path.is_file():
            raise ValueError(f"cannot write {path}: it exists and is not a regular file")
        if any(os.path.exists(source) and path.samefile(source) for source in sources):  # noqa: PTH110
            raise ValueError(f"--out would overwrite {path}, which this command reads")
    folder = Path(os.path.realpath(path)).parent
    try:
        if path.exists() and not os.access(path, os.W_OK):
            raise OSError(errno.EACCES, "it is read-only")
        if not folder.exists():
            folder.mkdir(parents=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise ValueError(f"cannot write {path}: {error.strerror}") from error


def workers(
    scheduler: str | None, training: Design | None = None
) -> AbstractContextManager[Runner]:
    if scheduler is None:
        return nullcontext(Runner())
    if training is not None:
        check_mergeable(training)
    from destin.training.dask_runner import connect

    return connect(scheduler)
