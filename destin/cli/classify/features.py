"""destin features"""

import zipfile
from collections.abc import Iterable
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy

from destin import load
from destin.cli import inputs
from destin.cli.terminal import on_terminal, result
from destin.data import Split
from seqshrink.toolkit import atomic_write

_SPLITS = ("train", "test", "unlabelled")


def run(path: Path, source: inputs.DataSource, out: Path, scheduler: str | None) -> int:
    model = load(path).set_params(verbose=on_terminal())
    inputs.check_writable(out, path, source.data)
    dataset = source.for_model(model)
    splits = {name: split for name in _SPLITS if (split := getattr(dataset, name)) is not None}
    shape = sum(len(split.images) for split in splits.values()), len(model.get_feature_names_out())
    with inputs.workers(scheduler):
        blocks = (block for split in splits.values() for block in model.transform_batches(split))
        _write(out, shape, blocks, _descriptions(splits))
    result(f"Saved {out}: {shape[0]:,} rows of {shape[1]:,} features")
    return inputs.SKIPPED if dataset.skipped else 0


def _descriptions(splits: dict[str, Split]) -> dict[str, np.ndarray]:
    """What is known about each row. Unlabelled rows come last, beyond the end of `labels`."""
    kinds = np.repeat(list(splits), [len(split.images) for split in splits.values()])
    found = {"is_test": kinds == "test"}
    labels = [split.labels for name, split in splits.items() if name != "unlabelled"]
    if all(part is not None for part in labels):
        found["labels"] = np.concatenate(labels)  # type: ignore[arg-type]
    if "unlabelled" in splits:
        found["is_labelled"] = kinds != "unlabelled"
    if all(split.names is not None for split in splits.values()):
        found["paths"] = np.concatenate([np.array(split.names) for split in splits.values()])
    return found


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
