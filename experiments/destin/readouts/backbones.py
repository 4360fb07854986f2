"""Classifiers on a pretrained network beside their peers, and the tables of their page.

python -m experiments.destin.readouts.backbones --data CALTECH --cache FOLDER

CALTECH holds 15 training and 10 test photographs of each class. Each passes the network once, and
all fits read those embeddings. Measurements that are in the results already are skipped.
"""

import argparse
import tempfile
import warnings
from pathlib import Path
from time import process_time
from typing import Any
from unittest.mock import patch

import numpy as np
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score

from destin import Destin, DestinClassifier
from destin.data import Split, open_dataset
from destin.training.pretrained import BackboneImages, Pretrained
from experiments.destin.hierarchy.study_tables import table
from experiments.destin.readouts import peers
from experiments.destin.readouts.features import Labelled, first_of_each_class
from experiments.harness import Results, labels_of
from experiments.pages import with_tables

RESULTS = Results("backbones")
PAGE = Path(__file__).parents[3] / "docs" / "results" / "backbones.md"
BACKBONE, CHEAP_BACKBONE = "facebook/dinov2-small", "timm/resnet18.a1_in1k"
DRAWS, SHOTS = (0, 1, 2), (1, 5, 15)
VALIDATION, KNOWN_CLASSES, FEW_CLASSES = 5, 60, 5
LOGISTIC_CS = (1, 10, 100, 1000)
OURS: dict[str, dict[str, Any]] = {
    "class nodes": {"readout": "qda"},
    "diagonal class nodes": {"readout": "qda", "covariance": "diagonal"},
    "ridge": {},
}


def embedded(split: Split, path: Path) -> Split:
    """The split with its embeddings, which are kept in a file, and with class numbers."""
    if not path.exists():
        np.save(path, Destin(backbone=BACKBONE).fit_transform(split.images))
    images = BackboneImages(split.images, None, np.load(path)[:, None])
    return Split(images, np.unique(labels_of(split), return_inverse=True)[1])


def rows_of(split: Any) -> Labelled:
    return split.images.embeddings[:, 0], split.labels


def nodes() -> DestinClassifier:
    return DestinClassifier(backbone=BACKBONE, readout="qda")


def few_images(train: Split, test: Split, shots: int, draw: int) -> dict[str, float]:
    """A peer chooses its setting on five more training images of each class, after at most ten."""
    labels, (new, truth) = labels_of(train), rows_of(test)
    chosen, most = first_of_each_class(labels, shots, draw), SHOTS[-1] - VALIDATION
    tuning = first_of_each_class(labels, min(shots, most), draw)
    held_out = np.setdiff1d(np.arange(len(labels)), first_of_each_class(labels, most, draw))
    rows, validation = rows_of(train)[0], rows_of(train.take(held_out))
    part, whole = (peers.Summary(rows, labels, some) for some in (tuning, chosen))

    def logistic(some: np.ndarray, c: float) -> peers.Classifier:
        return LogisticRegression(C=c, max_iter=500).fit(rows[some], labels[some]).predict

    c = peers.best(lambda c: logistic(tuning, c), LOGISTIC_CS, validation)
    epsilon = peers.best(part.streaming_lda, peers.EPSILONS, validation)
    rivals = {
        "nearest mean": whole.nearest_mean(),
        "streaming LDA": whole.streaming_lda(epsilon),
        "logistic regression": logistic(chosen, c),
    }
    models = {name: DestinClassifier(backbone=BACKBONE, **own) for name, own in OURS.items()}
    found = {name: model.fit(train.take(chosen)).score(test) for name, model in models.items()}
    return found | {name: float(np.mean(decide(new) == truth)) for name, decide in rivals.items()}


def in_turn(train: Split, test: Split, draw: int) -> dict[str, float]:
    """Class after class, in a random order. Familiarity and file sizes are taken on the way."""
    labels, model, found = labels_of(train), nodes(), dict[str, float]()
    order = np.random.default_rng(draw).permutation(labels.max() + 1)
    for count, label in enumerate(order, 1):
        model.partial_fit(train.take(np.flatnonzero(labels == label)))
        if count == KNOWN_CLASSES:
            scores, known = model.score_samples(test), np.isin(labels_of(test), order[:count])
            flags = scores < model.familiarity_threshold_
            found |= {"auroc": roc_auc_score(known, scores)}
            found |= {"known flagged": flags[known].mean(), "others flagged": flags[~known].mean()}
        if count in (FEW_CLASSES, len(order)):
            with tempfile.TemporaryDirectory() as folder:
                model.save(path := Path(folder, "model"))
                found[f"bytes of {count}"] = path.stat().st_size
    return found | {"accuracy": model.score(test)}


def seconds(source: str, name: str, classes: int) -> dict[str, float]:
    """CPU time of training from files, and the part of it in decoding and forward passes."""
    train, spent, embed = open_dataset(source).train, [], Pretrained.embed
    some = np.flatnonzero(np.isin(labels_of(train), np.unique(labels_of(train))[:classes]))

    def timed(*arguments: Any) -> Any:
        began, found = process_time(), embed(*arguments)
        spent.append(process_time() - began)
        return found

    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, f"{row}.jpg") for row in some]
        for path, row in zip(paths, some, strict=True):
            with train.images.store.original(row).open() as file:  # type: ignore[attr-defined]
                path.write_bytes(file.read())
        model = DestinClassifier(backbone=name, readout="qda").fit(paths[:2], [0, 1])
        with patch.object(Pretrained, "embed", timed):
            began = process_time()
            model.fit(paths, labels_of(train)[some])
    return {"images": len(some), "training": process_time() - began, "alone": sum(spent)}


def _mean(prefix: str, key: str) -> float:
    return np.mean([run[key] for name, run in RESULTS.read().items() if name.startswith(prefix)])


def accuracy() -> str:
    rows = [
        [name, *(f"{100 * _mean(f'shots|{shots}|', name):.1f}" for shots in SHOTS)]
        for name in RESULTS.read()["shots|1|0"]
    ]
    rows.append(
        ["class nodes, class after class", "", "", f"{100 * _mean('turn', 'accuracy'):.1f}"]
    )
    return table(["Accuracy, %, by images a class", *map(str, SHOTS)], rows)


def familiarity() -> str:
    keys = "auroc", "known flagged", "others flagged"
    header = ["AUROC, %", "Known classes flagged, %", "Others flagged, %"]
    return table(header, [[f"{100 * _mean('turn', key):.1f}" for key in keys]])


def cost() -> str:
    rows = [
        [
            f"Training / decoding and forward passes; `{key[5:]}`, {run['images']} images",
            f"{run['training']:.1f} / {run['alone']:.1f} s = {run['training'] / run['alone']:.2f}",
        ]
        for key, run in RESULTS.read().items()
        if key.startswith("time|")
    ]
    rows += [
        [
            f"A file of {count} classes that can go on",
            f"{_mean('turn', f'bytes of {count}') / 1e6:.1f} MB",
        ]
        for count in (FEW_CLASSES, 101)
    ]
    return table(["Class nodes", "Measured"], rows)


def filled(text: str) -> str:
    return with_tables(text, (accuracy, familiarity, cost))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", required=True)
    parser.add_argument("--cache", type=Path, required=True, help="a folder for the embeddings")
    arguments = parser.parse_args()
    warnings.filterwarnings("ignore", "The number of unique classes")
    arguments.cache.mkdir(parents=True, exist_ok=True)
    data = open_dataset(arguments.data)
    train, test = (
        embedded(getattr(data, part), arguments.cache / f"caltech-{part}.npy")
        for part in ("train", "test")
    )
    for draw in DRAWS:
        for shots in SHOTS:
            RESULTS.get(f"shots|{shots}|{draw}", few_images, train, test, shots, draw)
        RESULTS.get(f"turn|{draw}", in_turn, train, test, draw)
    for name, classes in ((BACKBONE, FEW_CLASSES), (CHEAP_BACKBONE, 20)):
        RESULTS.get(f"time|{name}", seconds, arguments.data, name, classes)
    PAGE.write_text(filled(PAGE.read_text("utf-8")), "utf-8")


if __name__ == "__main__":
    main()
