"""destin features"""

import zipfile
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy

from destin.cli import inputs
from destin.cli.scoring import shards
from destin.cli.terminal import progress, result
from destin.data import Split
from destin.estimators import load
from destin.training.model import Model
from seqshrink.toolkit import atomic_write


def run(path: Path, source: inputs.Source, out: Path, scheduler: str | None) -> int:
    saved = load(path)._model
    model = Model(saved.format, saved.network)  # workers have no use for the read-out
    inputs.check_writable(out, path, source.data)
    dataset = source.for_model(model)
    splits = inputs.splits(dataset)
    shape = sum(len(split.images) for split in splits), sum(model.network.blocks)
    stages = "Computing beliefs", "Computing the test split's beliefs"
    with inputs.workers(scheduler) as runner, progress() as report:
        blocks = (
            block
            for split, stage in zip(splits, stages, strict=False)
            for block in shards(Model.features, model, split.images, runner, partial(report, stage))
        )
        _write(out, shape, blocks, _descriptions(splits))
    result(f"Saved {out}: {shape[0]:,} rows of {shape[1]:,} features")
    return inputs.SKIPPED if dataset.skipped else 0


def _descriptions(splits: list[Split]) -> dict[str, np.ndarray]:
    """What is known about each row."""
    columns = {
        "is_test": [np.full(len(split.images), index > 0) for index, split in enumerate(splits)],
        "labels": [split.labels for split in splits if split.labels is not None],
        "paths": [np.array(split.names) for split in splits if split.names is not None],
    }
    return {key: np.concatenate(part) for key, part in columns.items() if len(part) == len(splits)}


def _write(
    out: Path, shape: tuple[int, int], blocks: Iterable[np.ndarray], others: dict[str, np.ndarray]
) -> None:
    """As `np.savez` would, but with one block of the features in memory at a time."""
    with atomic_write(out) as file, zipfile.ZipFile(file, "w") as archive:

        def member(key: str) -> IO[bytes]:
            return archive.open(zipfile.ZipInfo(f"{key}.npy"), "w", force_zip64=True)

        with member("features") as stream:
            header = {"descr": "<f4", "fortran_order": False, "shape": shape}
            npy.write_array_header_1_0(stream, header)
            for block in blocks:
                stream.write(block.astype("<f4", copy=False).tobytes())
        for key, array in others.items():
            with member(key) as stream:
                npy.write_array(stream, array, allow_pickle=False)
