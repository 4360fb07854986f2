"""Speed and memory of the network, each beside a peer or a smaller run. Keep the machine idle."""

import argparse
import os
import platform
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
from sklearn.mixture import GaussianMixture
from sklearn.svm import SVC

from destin import DestinClassifier
from destin.cli import main as destin_command
from destin.hierarchy.node import Node
from destin.threads import map_chunks, pieces
from experiments.harness import (
    Results,
    blas_kernels,
    isolated,
    labels_of,
    peak_megabytes,
    preset_layers,
    train_and_test,
)
from seqshrink.toolkit import COVARIANCES, Gaussians

CHUNK = 2048
REPEATS = 5
AVX2_ONLY = {
    "NUMBA_CPU_NAME": "haswell",
    "NUMBA_CPU_FEATURES": "+avx,+avx2,+fma,+sse4.2,+bmi,+bmi2",
    "OPENBLAS_CORETYPE": "Haswell",
    "NPY_DISABLE_CPU_FEATURES": "X86_V4 AVX512_ICL AVX512_SPR",
}


def best_seconds(*calls: Callable[[], Any]) -> list[float]:
    """The fastest of several runs of each call, taken in turn, after idle threads fell asleep."""
    seconds = np.zeros((REPEATS, len(calls)))
    for repeat, index in np.ndindex(seconds.shape):
        time.sleep(0.3)
        start = time.perf_counter()
        calls[index]()
        seconds[repeat, index] = time.perf_counter() - start
    return seconds.min(axis=0).tolist()


def scoring(p: int, centroids: int, patches: int) -> dict[str, Any]:
    """Rows in, posteriors out, both in float32. scikit-learn gets the better of two call sizes."""
    generator = np.random.default_rng(0)
    rows = generator.standard_normal((patches, p), np.float32)
    node = Node.seeded(Gaussians.empty(COVARIANCES["shrinkage"], centroids, p, 0.1), rows.T, 0)
    mixture = GaussianMixture(centroids)
    members = node.gaussians.members
    mixture.weights_ = np.full(centroids, 1 / centroids, np.float32)
    mixture.means_ = np.array([member.mean for member in members], np.float32)
    precisions = np.linalg.inv([member.covariance for member in members])
    flipped = np.linalg.cholesky(precisions[:, ::-1, ::-1])
    mixture.precisions_cholesky_ = flipped[:, ::-1, ::-1].astype(np.float32)

    def ours() -> list[np.ndarray]:
        def believe(part: np.ndarray) -> np.ndarray:
            return node.believe(rows[part[0] : part[-1] + 1].T, "softmax", 2).T

        return map_chunks(believe, patches, CHUNK)

    square = generator.standard_normal((3000, 3000), np.float32)
    difference = float(np.abs(ours()[0] - mixture.predict_proba(rows[:CHUNK])).max())
    node_time, whole, chunked, product = best_seconds(
        ours,
        lambda: mixture.predict_proba(rows),
        lambda: [mixture.predict_proba(part) for part in np.array_split(rows, patches // CHUNK)],
        lambda: square @ square,
    )
    rate, sgemm = patches * centroids * p * (p + 3) / node_time, 2 * len(square) ** 3 / product
    return {
        "times_scikit_learn": round(min(whole, chunked) / node_time, 1),
        "share_of_sgemm": round(rate / sgemm, 2),
        "sgemm_gflops": round(sgemm / 1e9),
        "blas_kernels": blas_kernels(),
        "largest_difference": difference,
    }


def on_avx2(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call a function with numba, OpenBLAS and NumPy kept to the instructions of most laptops."""
    if platform.machine().lower() not in ("x86_64", "amd64"):
        return None
    os.environ.update(AVX2_ONLY)
    return isolated(function, *arguments, threads=os.cpu_count() or 1)


def whole_job(source: str, kind: str, settings: dict[str, Any]) -> dict[str, float]:
    train, test = train_and_test(source)
    X, X_test = (split.images.read(np.arange(len(split.images))) for split in (train, test))
    X, X_test = X.reshape(len(X), -1), X_test.reshape(len(X_test), -1)
    preset_layers("small", "shrinkage")
    model = SVC(C=10) if kind == "svc" else DestinClassifier(covariance=kind, **settings)
    start = time.perf_counter()
    result = {"accuracy": model.fit(X, train.labels).score(X_test, test.labels)} | _cost(start)
    with tempfile.TemporaryDirectory() as folder:
        for name in ("full", "predict-only") if kind != "svc" else ():
            model.save(path := Path(folder, name), predict_only=name != "full")
            result[f"{name} file, MB"] = round(path.stat().st_size / 1e6, 1)
    return result


def one_prediction(source: str) -> dict[str, float]:
    """The command on one image, against importing the libraries that it cannot do without."""
    test = train_and_test(source)[1].take(np.arange(3000))  # enough for a file of full size
    model = DestinClassifier().fit(test.images, test.labels)
    with tempfile.TemporaryDirectory() as folder:
        full, small, picture = (Path(folder, name) for name in ("full", "small", "image.png"))
        model.save(full)
        model.save(small, predict_only=True)
        Image.fromarray((255 * test.images.read([0]).squeeze()).astype(np.uint8)).save(picture)
        commands: list[list[Any]] = [["-c", "import numpy, scipy, numba"]]
        commands += [["-m", "destin", "predict", path, picture] for path in (full, small)]
        run = partial(subprocess.run, check=True, capture_output=True)
        seconds = best_seconds(*(partial(run, [sys.executable, *words]) for words in commands))
    return dict(zip(("imports", "full file", "predict-only"), np.round(seconds, 3), strict=True))


def many_images(source: str, repeats: int) -> dict[str, float]:
    """`destin train` on an IDX file of the training images, this many times over."""
    train = train_and_test(source)[0]
    with tempfile.TemporaryDirectory() as folder:
        count, (height, width, _) = repeats * len(train.images), train.images.shape
        with Path(folder, "train-images-idx3-ubyte").open("wb") as file:
            file.write(np.array([0x803, count, height, width], ">u4").tobytes())
            for rows in pieces(len(train.images), CHUNK) * repeats:
                file.write(np.rint(255 * train.images.read(rows)).astype(np.uint8).tobytes())
        labels = np.tile(labels_of(train), repeats).astype(np.uint8)
        header = np.array([0x801, count], ">u4").tobytes()
        Path(folder, "train-labels-idx1-ubyte").write_bytes(header + labels.tobytes())
        words = "train", "--preset", "small", "--all", "--data", folder, "--out", f"{folder}/model"
        return isolated(_command, *words, threads=os.cpu_count() or 1)


def _command(*words: str) -> dict[str, float]:
    if destin_command(words):
        raise SystemExit("the command failed")
    return {"cpu_seconds": round(time.process_time()), "megabytes": peak_megabytes()}


def _cost(start: float) -> dict[str, float]:
    return {"seconds": round(time.perf_counter() - start, 1), "megabytes": peak_megabytes()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", default="mnist", help="as for destin's --data")
    source = parser.parse_args().data
    runs: dict[str, tuple[Any, ...]] = {
        "scoring p=25 K=32 n=40000": (scoring, 25, 32, 40_000),
        "scoring p=25 K=32 n=400000": (scoring, 25, 32, 400_000),
        "scoring p=25 K=32 n=400000, AVX2": (on_avx2, scoring, 25, 32, 400_000),
        "scoring p=96 K=96 n=40000": (scoring, 96, 96, 40_000),
        **{
            f"whole job, {kind}": (whole_job, source, kind, {})
            for kind in ("shrinkage", "diagonal", "svc")
        },
        "whole job, class nodes": (whole_job, source, "shrinkage", {"readout": "qda"}),
        "whole job, 1,000 landmarks": (whole_job, source, "shrinkage", {"landmarks": 1000}),
        "one prediction": (one_prediction, source),
        **{
            f"train, {repeats} times the images": (many_images, source, repeats)
            for repeats in (1, 10)
        },
    }
    for name, call in runs.items():
        Results("bench_network").get(
            name, lambda call=call: isolated(*call, threads=os.cpu_count() or 1)
        )


if __name__ == "__main__":
    main()
