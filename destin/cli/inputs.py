"""What the commands check and open before their work starts."""

import errno
import os
import tempfile
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

import destin
from destin.cli.terminal import progress, say
from destin.data import Dataset, ImageFormat, Inputs, open_dataset, open_inputs

if TYPE_CHECKING:
    from destin import Destin, DestinClassifier

SKIPPED = 3  # the exit status of a command that finished without some of its files


@dataclass(frozen=True, kw_only=True)
class InputOptions:
    """The flags that say how to read images."""

    invert: bool = False
    layout: str | None = None
    encoding: str | None = None

    def for_prediction(
        self, paths: list[Path], like: ImageFormat, tell: Callable[[str], None] = say
    ) -> Inputs:
        """The images in these files and folders. Says what was skipped or guessed."""
        with progress() as report:
            found = open_inputs(paths, like, progress=report, **self._options)
        name_skipped(found.skipped)
        for note in found.notes:
            tell(note)
        return found

    @property
    def _options(self) -> dict[str, Any]:
        return {"invert": self.invert, "layout": self.layout, "encoding": self.encoding}


@dataclass(frozen=True)
class DataSource(InputOptions):
    """The flags that say which images to read, and how."""

    data: str
    size: int | None = None

    def for_training(self, model: "Destin | DestinClassifier", hold_out: bool = True) -> Dataset:
        """The data, with a test split if it has labels. Says what was found."""
        dataset = self._open(model, hasattr(model, "classes_"))
        dataset = dataset.with_test_split() if hold_out else dataset
        for line in dataset.summary():
            say(line)
        return dataset

    def for_model(self, model: "Destin | DestinClassifier", labelled: bool = False) -> Dataset:
        """The data at the model's size. Says what was found."""
        dataset = self._open(model, labelled)
        for line in replace(dataset, skipped=[]).summary():
            say(line)
        name_skipped(dataset.skipped)
        return dataset

    def _open(self, model: "Destin | DestinClassifier", labelled: bool) -> Dataset:
        with progress() as report:
            return open_dataset(
                self.data,
                clips=model.reads_clips,
                like=getattr(model, "image_format_", None),
                classes=getattr(model, "classes_", None),
                size=self.size,
                progress=report,
                labelled=labelled,
                **self._options,
            )


def name_skipped(skipped: list[tuple[str, str]]) -> None:
    for name, reason in skipped:
        say(f"Skipped {name}: {reason}")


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


def workers(scheduler: str | None) -> AbstractContextManager[None]:
    return nullcontext() if scheduler is None else destin.use_dask(scheduler)
