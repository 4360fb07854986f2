"""Speed and memory of the network, each beside a peer in the same run. Keep the machine idle.

Each part replaces its earlier results, and the tables of docs/results/speed.md are then rewritten.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image
from sklearn.svm import SVC

from destin import DestinClassifier, load
from destin.cli import main as destin_command
from destin.hierarchy.beliefs import COSINE
from destin.hierarchy.network import Network
from destin.hierarchy.node import Node
from destin.hierarchy.presets import PRESETS
from destin.threads import pieces
from experiments.destin.training import speed_tables
from experiments.harness import (
    Results,
    blas_kernels,
    isolated,
    labels_of,
    peak_megabytes,
    subset,
    train_and_test,
)
from seqshrink.toolkit import COVARIANCES, Gaussians

PARTS = ("scoring", "prediction", "photo", "jobs", "images")
CORES = os.cpu_count() or 1
GREY, COLOUR = (28, 28, 1), (32, 32, 3)
SCORED = (
    ("default", GREY),
    ("default", COLOUR),
    ("small", GREY),
    ("large", GREY),
    ("photo", COLOUR),
    ("video", GREY),
)
CHUNKS = 8  # that a node scores in a row
PHOTOGRAPHS = 400


def best_seconds(
    *calls: Callable[[], Any], repeats: int, clock: Callable[[], float] = time.perf_counter
) -> list[float]:
    """The fastest of several runs of each call, taken in turn."""
    seconds = np.zeros((repeats, len(calls)))
    for repeat, index in np.ndindex(seconds.shape):
        start = clock()
        calls[index]()
        seconds[repeat, index] = clock() - start
    return seconds.min(axis=0).tolist()


def scoring() -> dict[str, Any]:
    """A shrinkage node's beliefs about its layer's patches, against SGEMM, on one thread."""
    generator, found = np.random.default_rng(0), dict[str, float]()
    left, right = generator.standard_normal((2, 1000, 1000), np.float32)
    for preset, image in SCORED:
        network = Network.blank(PRESETS[preset], image, 0)
        for layer in (layer for layer in network.layers if layer.spec.belief != COSINE):
            p, count, rule = layer.shape.spatial, layer.spec.centroids, layer.spec.belief
            n = network.chunk * layer.shape.height * layer.shape.width
            samples = generator.standard_normal((p, n), np.float32)
            node = Node.seeded(Gaussians.empty(COVARIANCES["shrinkage"], count, p, 0.1), samples, 0)
            calls = partial(_believe, node, samples, rule), lambda: left @ right
            ours, sgemm = best_seconds(*calls, repeats=15, clock=time.process_time)
            share = (CHUNKS * n * count * p * (p + 3) / ours) / (2 * len(left) ** 3 / sgemm)
            found.setdefault(f"{preset}|{p}|{count}|{rule}", round(share, 2))
    return {"shares": found, "blas_kernels": blas_kernels()}


def _believe(node: Node, samples: np.ndarray, rule: str) -> None:
    totals = np.ones(samples.shape[1], np.float32)
    for _ in range(CHUNKS):
        node.believe(samples, rule, 2, totals)


def whole_job(source: str, count: int, kind: str, readout: str = "ridge") -> dict[str, float]:
    train, test = (subset(split, count) for split in train_and_test(source))
    X, X_test = (split.images.read(np.arange(len(split.images))) for split in (train, test))
    X, X_test = X.reshape(len(X), -1), X_test.reshape(len(X_test), -1)
    # An installation compiles its kernels once, so that is not timed.
    DestinClassifier().fit(X[:20], np.arange(20) % 2)
    model = SVC(C=10) if kind == "svc" else DestinClassifier(covariance=kind, readout=readout)
    start, cpu = time.perf_counter(), time.process_time()
    result = {
        "images": len(X),
        "accuracy": model.fit(X, train.labels).score(X_test, test.labels),
        "seconds": round(time.perf_counter() - start, 1),
        "cpu_seconds": round(time.process_time() - cpu, 1),
        "megabytes": peak_megabytes(),
    }
    with tempfile.TemporaryDirectory() as folder:
        for name in ("full", "predict-only") if kind != "svc" else ():
            model.save(path := Path(folder, name), predict_only=name != "full")
            result[f"{name} file, MB"] = round(path.stat().st_size / 1e6, 1)
    return result


def one_prediction(source: str) -> dict[str, float]:
    """The command on one image, against importing the libraries that it cannot do without."""
    train = subset(train_and_test(source)[0], 3200)  # enough for files of full size
    with tempfile.TemporaryDirectory() as folder:
        picture = Path(folder, "image.png")
        Image.fromarray((255 * train.images.read([0]).squeeze()).astype(np.uint8)).save(picture)
        commands: dict[str, list[Any]] = {"imports": ["-c", "import numpy, scipy, numba"]}
        for readout in ("ridge", "qda"):
            model = DestinClassifier(readout=readout).fit(train.images, train.labels)
            model.save(path := Path(folder, readout))
            commands[readout] = ["-m", "destin", "predict", path, picture]
        # All get compiled bytecode, as an installed package has.
        cached = os.environ | {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": folder}
        run = partial(subprocess.run, check=True, capture_output=True, env=cached)
        calls = (partial(run, [sys.executable, *words]) for words in commands.values())
        return dict(zip(commands, np.round(best_seconds(*calls, repeats=8), 3), strict=True))


def photo_file(source: str) -> dict[str, float]:
    """The size of `photo`'s full file, which is then loaded and taught as many images again."""
    train, test = train_and_test(source)
    chosen = train.take(np.random.default_rng(0).permutation(len(train.images)))
    first, second = (chosen.take(rows) for rows in pieces(2 * PHOTOGRAPHS, PHOTOGRAPHS))
    test, found = subset(test, 200), {}
    model = DestinClassifier("photo").fit(first.images, first.labels)
    with tempfile.TemporaryDirectory() as folder:
        model.save(path := Path(folder, "model"))
        found["megabytes"] = round(path.stat().st_size / 1e6, 1)
        found["accuracy"] = model.score(test.images, test.labels)
        model = load(path).partial_fit(second.images, second.labels)
    return found | {"accuracy after": model.score(test.images, test.labels)}


def many_images(source: str, repeats: int) -> dict[str, float]:
    """`destin train` on an IDX file of the training images, this many times over."""
    train = train_and_test(source)[0]
    with tempfile.TemporaryDirectory() as folder:
        count, (height, width, _) = repeats * len(train.images), train.images.shape
        with Path(folder, "train-images-idx3-ubyte").open("wb") as file:
            file.write(np.array([0x803, count, height, width], ">u4").tobytes())
            for rows in pieces(len(train.images), 2048) * repeats:
                file.write(np.rint(255 * train.images.read(rows)).astype(np.uint8).tobytes())
        labels = np.tile(labels_of(train), repeats).astype(np.uint8)
        header = np.array([0x801, count], ">u4").tobytes()
        Path(folder, "train-labels-idx1-ubyte").write_bytes(header + labels.tobytes())
        words = "train", "--preset", "small", "--all", "--data", folder, "--out", f"{folder}/model"
        return isolated(_command, *words, threads=CORES)


def _command(*words: str) -> dict[str, float]:
    if destin_command(words):
        raise SystemExit("the command failed")
    return {"cpu_seconds": round(time.process_time()), "megabytes": peak_megabytes()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", default="mnist", help="as for destin's --data")
    parser.add_argument("--photos", required=True, help="800 labelled photographs or more")
    parser.add_argument("--images", type=int, default=60_000, help="fewer, for a trial of the jobs")
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS[:-1])
    options = parser.parse_args()
    job = whole_job, options.data, options.images
    runs: dict[str, dict[str, tuple[Any, ...]]] = {
        "scoring": {"scoring": (scoring,)},
        "prediction": {"one prediction": (one_prediction, options.data)},
        "photo": {"photo": (photo_file, options.photos)},
        "jobs": {f"whole job, {' '.join(case)}": (*job, *case) for case in speed_tables.JOBS},
        "images": {f"train, {n} times the images": (many_images, options.data, n) for n in (1, 10)},
    }
    for part in options.parts:
        for name, call in runs[part].items():
            found = isolated(*call, threads=1 if part == "scoring" else CORES)
            print(name, found, flush=True)
            Results("bench_network").put(name, found)
    speed_tables.main()


if __name__ == "__main__":
    main()
