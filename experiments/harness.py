"""What the study's scripts share: the three data sets, and results that outlive an interruption."""

import argparse
import json
import resource
import sys
import threading
from collections.abc import Callable, Mapping
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import cache
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_info, threadpool_limits

from destin import Destin, LayerSpec
from destin.data import Split, open_dataset, stratified_indices
from seqshrink.storage.archive import atomic_write

RESULTS = Path(__file__).parent / "results"
DATA_SETS = {"mnist": "MNIST", "fashion": "Fashion-MNIST", "cifar": "CIFAR-10 sample"}
CONCURRENT_RUNS = 2
_WRITING = threading.Lock()


def data_parser(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--mnist", default="mnist", help="as for destin's --data")
    parser.add_argument("--fashion", default="fashion-mnist", help="as for destin's --data")
    parser.add_argument("--cifar", required=True, help="10,000 + 2,000 CIFAR-10 images")
    return parser


@cache
def train_and_test(source: str) -> tuple[Split, Split]:
    dataset = open_dataset(source)
    if dataset.test is None:
        raise SystemExit(f"{source} has no test split")
    return dataset.train, dataset.test


@cache
def train_and_validation(source: str) -> tuple[Split, Split]:
    """The training split, of which a sixth (or 3,000, if that is more) is held out."""
    train = open_dataset(source).train
    count = len(train.images)
    held_out = stratified_indices(labels_of(train), max(count // 6, 3000), 0)
    return train.take(np.setdiff1d(np.arange(count), held_out)), train.take(held_out)


def labels_of(split: Split) -> np.ndarray:
    if split.labels is None:
        raise SystemExit("the study needs labelled images")
    return split.labels


def subset(split: Split, count: int, seed: int = 0) -> Split:
    """A stratified sample, or all of a split that is no larger."""
    if count >= len(split.images):
        return split
    return split.take(stratified_indices(labels_of(split), count, seed))


def preset_layers(preset: str, covariance: str) -> list[LayerSpec]:
    """A preset's layers. Fitting on one image also loads the kernel, so that is never timed."""
    return Destin(preset, covariance).fit(np.eye(8)[None]).layers_


def isolated(function: Callable[..., Any], *arguments: Any, threads: int = 1) -> Any:
    """Call a function in a fresh process with this many threads."""
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
        return pool.submit(_limited, threads, function, arguments).result()


def _limited(threads: int, function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    with threadpool_limits(threads):
        return function(*arguments)


def peak_megabytes() -> int:
    """The peak resident memory of this process."""
    unit = 1 if sys.platform == "darwin" else 1024
    return round(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6)


def blas_kernels() -> list[str]:
    """The kernels that BLAS runs. OPENBLAS_CORETYPE may force slower ones, which flatters us."""
    libraries = [library for library in threadpool_info() if library["user_api"] == "blas"]
    return sorted({library.get("architecture", library["internal_api"]) for library in libraries})


class Results:
    """A JSON file of named measurements. One that is there already is not made again."""

    def __init__(self, name: str) -> None:
        self.path = RESULTS / f"{name}.json"

    def read(self) -> dict[str, Any]:
        return json.loads(self.path.read_text()) if self.path.exists() else {}

    def get(self, key: str, measure: Callable[..., Any], *arguments: Any) -> Any:
        if key not in self.read():
            value = measure(*arguments)
            print(key, str(value)[:100], flush=True)
            self.put(key, value)
        return self.read()[key]

    def get_all(self, calls: Mapping[str, tuple[Any, ...]]) -> list[Any]:
        """`get` for each key and its (function, *arguments), in fresh processes side by side."""
        with ThreadPoolExecutor(CONCURRENT_RUNS) as pool:
            return list(pool.map(lambda key: self.get(key, isolated, *calls[key]), calls))

    def put(self, key: str, value: Any) -> None:
        with _WRITING, atomic_write(self.path) as file:
            entries = (self.read() | {key: value}).items()
            lines = [f"{json.dumps(name)}: {json.dumps(entry)}" for name, entry in entries]
            file.write(("{\n" + ",\n".join(lines) + "\n}\n").encode())
