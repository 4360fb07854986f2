"""A source after it has been opened: its splits, and what there is to say about them."""

from dataclasses import dataclass, field, replace

import numpy as np

from destin.data.images import Images
from destin.data.labels.sampling import stratified_indices
from destin.data.text import counted, describe, listing, printable

_TEST_SHARE = 0.2
_SPLIT_SEED = 0
_MOST_SHOWN = 10


@dataclass(frozen=True, eq=False)
class Split:
    """Images, with their labels and file names where they have them."""

    images: Images
    labels: np.ndarray | None = None
    names: list[str] | None = None

    def take(self, indices: np.ndarray) -> "Split":
        """A lazy subset."""
        return Split(
            self.images.take(indices),
            None if self.labels is None else self.labels[indices],
            None if self.names is None else [self.names[index] for index in indices],
        )


@dataclass(frozen=True, eq=False)
class Dataset:
    """What a source holds. `skipped` pairs each unreadable file with the reason.

    `unlabelled` holds the training images that lack a label, where others have one.
    """

    name: str
    train: Split
    test: Split | None = None
    notes: list[str] = field(default_factory=list)
    skipped: list[tuple[str, str]] = field(default_factory=list)
    unlabelled: Split | None = None

    def summary(self) -> list[str]:
        """Lines of plain text that say what was found."""
        shape = self.train.images.shape
        noun = "clip" if len(shape) == 4 else "image"
        counts = counted(len(self.train.images), noun)
        if self.test is not None:
            counts += f" for training and {len(self.test.images):,} for testing"
        if self.unlabelled is not None:
            counts += f", and {len(self.unlabelled.images):,} without a label"
        lines = [f"{self.name}: {counts}, {describe(shape)}", self._classes()]
        if self.skipped:
            lines.append(f"Skipped {counted(len(self.skipped), 'file')}:")
            lines += [f"  {name}: {reason}" for name, reason in self.skipped[:_MOST_SHOWN]]
            if len(self.skipped) > _MOST_SHOWN:
                lines.append(f"  and {len(self.skipped) - _MOST_SHOWN:,} more")
        return [printable(line) for line in lines + self.notes]

    def with_test_split(self) -> "Dataset":
        """The data set with a fifth held out, if it has labels and no test split.

        The split is stratified and always the same. Every class keeps a training image.
        """
        labels = self.train.labels
        if labels is None or self.test is not None:
            return self
        count = min(max(1, round(_TEST_SHARE * len(labels))), len(labels) - len(np.unique(labels)))
        if count < 1:
            note = "No class has a second image, so none is held out for testing."
            return replace(self, notes=[*self.notes, note])
        kept = stratified_indices(labels, len(labels) - count, _SPLIT_SEED)
        held_out = np.setdiff1d(np.arange(len(labels)), kept)
        note = (
            f"There is no labelled test split, so {count:,} of {len(labels):,} are held out "
            "(stratified, with a fixed seed)."
        )
        train, test = self.train.take(kept), self.train.take(held_out)
        return replace(self, train=train, test=test, notes=[*self.notes, note])

    def _classes(self) -> str:
        if self.train.labels is None:
            return "No labels"
        classes, sizes = np.unique(self.train.labels, return_counts=True)
        each = f"{sizes.min():,}" + (f" to {sizes.max():,}" if np.ptp(sizes) else "")
        noun = "class" if len(classes) == 1 else "classes"
        return f"{len(classes):,} {noun} of {each}: {listing(classes.tolist(), _MOST_SHOWN)}"
