"""Write the files of format 1: python -m tests.destin.storage.format1.make

They stand for users' files, so they are never written again once the format is released.
"""

import json
from pathlib import Path

from tests.destin.tiny import classifier, stripes, transformer

FOLDER = Path(__file__).parent


def main():
    images, labels = stripes(15, (6, 6))
    names = [("level", "upright", "slanted")[label] for label in labels]
    models = {
        "classifier": classifier().fit(images, names),
        "in_a_round": classifier(covariance="diagonal").partial_fit(images, labels),
        "transformer": transformer(inverse="approx2").fit(images),
    }
    new = stripes(3, (6, 6), seed=1)[0]
    expected = {"images": new.tolist(), "outputs": {}}
    for name, model in models.items():
        model.save(FOLDER / f"{name}.destin")
        methods = [m for m in ("transform", "predict", "predict_proba") if hasattr(model, m)]
        expected["outputs"][name] = {
            method: getattr(model, method)(new).tolist() for method in methods
        }
    (FOLDER / "expected.json").write_text(json.dumps(expected) + "\n")


if __name__ == "__main__":
    main()
