"""Learning from the labels of only some images."""

import numpy as np

from destin.data import Dataset, Images, Split, stratified_indices
from destin.data.derived import Joined


def with_labels(dataset: Dataset, count: int | None, seed: int) -> tuple[Split, Images | None]:
    """A stratified `count` of the training images with their labels, and the others without."""
    split, extra = dataset.train, dataset.unlabelled.images if dataset.unlabelled else None
    if count is None or split.labels is None or count == len(split.labels):
        return split, extra
    if not count:
        return Split(split.images), extra
    chosen = stratified_indices(split.labels, count, seed)
    others = split.images.take(np.setdiff1d(np.arange(len(split.labels)), chosen))
    return split.take(chosen), others if extra is None else Joined(others, extra)
