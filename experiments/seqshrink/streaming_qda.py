"""StreamingQDA on raw pixels, beside scikit-learn's shrunk QDA and GaussianNB.

python -m experiments.seqshrink.streaming_qda --data mnist

Each model runs as it comes, and with its one regularisation setting chosen from five values. The
choice is made on a held-out fifth of the same labels; the test set is only reported. The
predictive models get one pass of `partial_fit`. Models that are in the results already are skipped.
"""

from __future__ import annotations

import argparse
import json
import sys
from collections.abc import Callable
from pathlib import Path
from time import process_time
from typing import Any

import numpy as np
from sklearn.discriminant_analysis import QuadraticDiscriminantAnalysis
from sklearn.model_selection import train_test_split
from sklearn.naive_bayes import GaussianNB
from threadpoolctl import threadpool_limits

from destin.data import open_dataset
from seqshrink import StreamingLDA, StreamingQDA

Labelled = tuple[np.ndarray, np.ndarray]
SIZES, SEEDS, MOST_HELD_OUT = (300, 1000), 3, 2000
BATCH = 1000
INTENSITIES = (0.1, 0.3, 0.5, 0.7, 0.9)
RESULTS = Path(__file__).parents[1] / "results" / "streaming_qda.json"


def shrunk_qda(shrinkage: float | str) -> QuadraticDiscriminantAnalysis:
    # The default tolerance is absolute, and would refuse some of these well-conditioned estimates.
    return QuadraticDiscriminantAnalysis(solver="eigen", shrinkage=shrinkage, tol=0.0)


MODELS: dict[str, tuple[Callable[[Any], Any], tuple[Any, ...]]] = {
    "StreamingQDA": (StreamingQDA, ("unbiased",)),
    "StreamingQDA, tuned": (StreamingQDA, INTENSITIES),
    "StreamingQDA, predictive": (StreamingQDA, ("predictive",)),
    "StreamingLDA": (StreamingLDA, ("unbiased",)),
    "StreamingLDA, predictive": (StreamingLDA, ("predictive",)),
    "scikit-learn QDA, auto": (shrunk_qda, ("auto",)),
    "scikit-learn QDA, tuned": (shrunk_qda, INTENSITIES),
    "GaussianNB": (lambda value: GaussianNB(var_smoothing=value), (1e-9,)),
    "GaussianNB, tuned": (lambda value: GaussianNB(var_smoothing=value), (0.01, 0.03, 0.1, 0.3, 1)),
}


def pixels(split: Any) -> Labelled:
    images = split.images.read(np.arange(len(split.labels)))
    return images.reshape(len(images), -1).astype(np.float64), split.labels


def choose(make: Callable[[Any], Any], grid: tuple[Any, ...], train: Labelled) -> Any:
    if len(grid) == 1:
        return grid[0]
    held_out = min(len(train[1]) // 5, MOST_HELD_OUT)
    X, X_held, y, y_held = train_test_split(
        *train, test_size=held_out, stratify=train[1], random_state=0
    )
    return max(grid, key=lambda value: accuracy(make(value), (X, y), (X_held, y_held)))


def accuracy(model: Any, train: Labelled, test: Labelled) -> float:
    if getattr(model, "shrinkage", None) == "predictive":
        for start in range(0, len(train[1]), BATCH):
            model.partial_fit(*(part[start : start + BATCH] for part in train))
        return round(model.score(*test), 4)
    try:
        return round(model.fit(*train).score(*test), 4)
    except np.linalg.LinAlgError as error:
        # scikit-learn's eigensolver can give up on the repeated eigenvalues of blank pixels.
        print(f"{model} failed ({error}); trying the pixels in another order", file=sys.stderr)
        order = np.random.default_rng(0).permutation(train[0].shape[1])
        return round(model.fit(train[0][:, order], train[1]).score(test[0][:, order], test[1]), 4)


def evaluate(name: str, trains: list[Labelled], test: Labelled) -> dict[str, Any]:
    """The setting is chosen on the first draw of labels, and kept for the others."""
    make, grid = MODELS[name]
    setting, start = choose(make, grid, trains[0]), process_time()
    accuracies = [accuracy(make(setting), train, test) for train in trains]
    seconds = (process_time() - start) / len(trains)
    return {"setting": setting, "accuracies": accuracies, "seconds": round(seconds, 2)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", default="mnist", help="a name or a path, as for destin")
    dataset = open_dataset(parser.parse_args().data)
    (X, y), test = pixels(dataset.train), pixels(dataset.test)
    draws = {
        size: [
            train_test_split(np.arange(len(y)), train_size=size, stratify=y, random_state=seed)[0]
            for seed in range(SEEDS)
        ]
        for size in SIZES
    }
    trains = {size: [(X[rows], y[rows]) for rows in draws[size]] for size in SIZES}
    trains[len(y)] = [(X, y)]
    print(f"{'accuracy in %, labels =':26}", *(f"{size:>8}" for size in trains))
    results = json.loads(RESULTS.read_text()) if RESULTS.exists() else {}
    for name in MODELS:
        if name not in results:
            results[name] = {size: evaluate(name, trains[size], test) for size in trains}
            RESULTS.write_text(json.dumps(results, indent=1) + "\n")
        means = (100 * np.mean(result["accuracies"]) for result in results[name].values())
        print(f"{name:26}", *(f"{mean:8.1f}" for mean in means), flush=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
