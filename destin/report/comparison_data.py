"""The data of a comparison, prepared once for all of its runs."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from destin.data import Dataset, Split, check_labels, stratified_indices
from destin.estimators import DestinClassifier
from destin.progress import progress_if
from destin.training import screening
from destin.training.inference import shards
from destin.training.model import Model
from destin.training.opening import images_for
from destin.training.pretrained import Pretrained
from destin.training.runner import Runner


def dataset_of(data: Any, estimator: DestinClassifier) -> Dataset:
    if isinstance(data, Dataset):
        return data
    if hasattr(data, "X_train"):
        data = data.X_train, data.y_train, data.X_test, data.y_test, data.X_unlabelled
    if not isinstance(data, tuple | list) or len(data) < 4:
        raise TypeError("data must come from read_dataset, or be (X, y, X_test, y_test)")
    X, y, X_test, y_test, extra = [*data, None][:5]
    learner, first, _ = estimator._started(X)

    def split(X: Any, y: Any) -> Split:
        images = images_for(learner.model, X, estimator.size)[0]
        return Split(images, None if y is None else check_labels(y, len(images)))

    test = None if X_test is None else split(X_test, y_test)
    unlabelled = None if extra is None else split(extra, None)
    return Dataset("the data", split(first, y), test, unlabelled=unlabelled)


def screened(dataset: Dataset, runner: Runner) -> tuple[Dataset, list[int]]:
    """Without the training images that `fit` would leave out, and their places."""
    train = dataset.train
    assert train.labels is not None
    suspects = screening.screened(train.images, train.labels, None, runner)[0]
    if not len(suspects):
        return dataset, []
    screening.warn_of(suspects, train.names)
    kept = np.delete(np.arange(len(train.images)), suspects)
    return replace(dataset, train=train.take(kept)), suspects.tolist()


def embedded(
    model: Model, dataset: Dataset, labels: int | None, seeds: int, runner: Runner, verbose: bool
) -> Dataset:
    """With the embeddings of the images that any seed uses, so that each is computed once."""
    network, train, test = model.network, dataset.train, dataset.test
    assert isinstance(network, Pretrained) and train.labels is not None and test is not None
    used = np.arange(len(train.images))
    if labels and labels < len(used):
        used = np.unique([stratified_indices(train.labels, labels, seed) for seed in range(seeds)])

    def with_embeddings(split: Split, rows: np.ndarray, stage: str) -> Split:
        images = network.photographs(split.images)
        with progress_if(verbose) as report:
            work = images.take(rows), runner, partial(report, stage)
            found = np.concatenate(list(shards(Model.features_by_view, model, *work)))
        embeddings = np.full((len(images), *found.shape[1:]), np.nan, np.float32)
        embeddings[rows] = found
        return replace(split, images=replace(images, embeddings=embeddings))

    return replace(
        dataset,
        train=with_embeddings(train, used, "Embedding the training images"),
        test=with_embeddings(test, np.arange(len(test.images)), "Embedding the test images"),
    )
