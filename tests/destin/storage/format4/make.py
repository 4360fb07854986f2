"""Write the files of format 4: python -m tests.destin.storage.format4.make

They stand for users' files, so they are never written again once the format is released.
"""

import json
from pathlib import Path

import numpy as np

from destin import DestinClassifier, LayerSpec
from tests.destin.storage.release_3a69f21.cases import SMALL, SPARSE
from tests.destin.tiny import classifier, stripes

FOLDER = Path(__file__).parent
WIDE = [LayerSpec(3, size=3, components=3, grid=4)]  # so that a head holds little of a row


def main():
    (X, y), new = stripes(15, (6, 6)), stripes(3, (6, 6), seed=1)[0]
    models = {
        "rows_reduced": DestinClassifier("photo", layers=SPARSE).fit(X, y),
        "sums_of_copies": classifier(layers=SMALL).fit(np.tile(X, (40, 1, 1)), np.tile(y, 40)),
        "nodes_of_copies": classifier(layers=WIDE, readout="qda").fit(
            np.tile(X, (50, 1, 1)), np.tile(y, 50)
        ),
        "waiting_bytes": classifier(layers=SMALL).partial_fit(X, y),
    }
    outputs = {}
    for name, model in models.items():
        model.save(FOLDER / f"{name}.destin")
        methods = ("transform", "predict", "predict_proba")
        outputs[name] = {method: getattr(model, method)(new).tolist() for method in methods}
    expected = {"images": new.tolist(), "outputs": outputs}
    (FOLDER / "expected.json").write_text(json.dumps(expected) + "\n")


if __name__ == "__main__":
    main()
