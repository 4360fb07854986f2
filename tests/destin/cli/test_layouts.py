"""Published layouts through train, evaluate and predict."""

import csv
import io

import numpy as np
import pytest

from destin import load
from tests.destin.cli.conftest import bars
from tests.destin.data.files import class_files, gzip_bytes, idx_bytes, picture_bytes, write

X, Y = bars(60)
NAMES = ["bus", "car", "train"]


def vehicles():
    return class_files(X, [f"{NAMES[y]}/{['day', 'night'][i % 2]}" for i, y in enumerate(Y)])


def capitals():
    files = class_files(X[:45], [NAMES[y].title() for y in Y[:45]], "train/")
    return files | class_files(X[45:], [NAMES[y] for y in Y[45:]], "val/")


def kaggle():
    rows = "".join(f"{i},{'NaN' if i == 7 else NAMES[y]}\n" for i, y in enumerate(Y))
    files = {f"train/{i}.png": picture_bytes(x) for i, x in enumerate(X)}
    return files | {"trainLabels.csv": "id,label\n" + rows}


def fer2013():
    usage = ["Training"] * 40 + ["PublicTest"] * 10 + ["PrivateTest"] * 10
    cells = [" ".join(map(str, x.ravel())) for x in X]
    rows = "".join(f"{y},{cell},{split}\n" for y, cell, split in zip(Y, cells, usage, strict=True))
    return {"fer2013.csv": "emotion,pixels,Usage\n" + rows}


def qmnist():
    columns = np.column_stack([Y, np.full((60, 7), 30)]).astype(np.int32)
    return {
        "qmnist-train-images-idx3-ubyte.gz": gzip_bytes(idx_bytes(X)),
        "qmnist-train-labels-idx2-int.gz": gzip_bytes(idx_bytes(columns)),
    }


@pytest.mark.parametrize(
    ("files", "classes"),
    [
        (vehicles, NAMES),
        (capitals, ["Bus", "Car", "Train"]),
        (kaggle, NAMES),
        (fer2013, [0, 1, 2]),
        (qmnist, [0, 1, 2]),
    ],
)
def test_what_train_reads_evaluate_and_predict_read(destin, tmp_path, cluster, files, classes):
    root = write(tmp_path / "data", files())
    destin("train", "--data", root, "--out", "m", "--scheduler", "local")
    assert load("m").classes_.tolist() == classes
    assert "Accuracy 100" in destin("evaluate", "m", "--data", root).out
    rows = csv.DictReader(io.StringIO(destin("predict", "m", root).out))
    assert sorted(row["label"] for row in rows) == sorted(str(classes[y]) for y in Y)
