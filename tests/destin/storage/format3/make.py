"""Write the files of format 3: python -m tests.destin.storage.format3.make

They stand for users' files, so they are never written again once the format is released.
"""

import json
from pathlib import Path

import pandas as pd

from destin import DestinClassifier, LayerSpec
from tests.destin.tiny import classifier, stripes

FOLDER = Path(__file__).parent
PHOTO = [
    LayerSpec(3, size=3, components=3, floor=0.03, sphere=True, belief="triangle", grid=2),
    LayerSpec(2, size=2, components=3, sphere=True, belief="cosine", grid=1),
]


def main():
    (X, y), new = stripes(15, (6, 6)), stripes(3, (6, 6), seed=1)[0]
    frame = pd.DataFrame(X.reshape(15, -1)).add_prefix("pixel")
    models = {
        "weighted": classifier(class_weight={1: 3.0}, size=(6, 6)).fit(frame, y),
        "predict_only": classifier(class_weight="balanced").fit(X, y),
        "photo": DestinClassifier("photo", layers=PHOTO).fit(X, y),
    }
    outputs = {}
    for name, model in models.items():
        model.save(FOLDER / f"{name}.destin", predict_only=name.endswith("predict_only"))
        methods = ("transform", "predict", "predict_proba", "score_samples")
        outputs[name] = {m: getattr(model, m)(new).tolist() for m in methods if hasattr(model, m)}
    expected = {"images": new.tolist(), "outputs": outputs}
    (FOLDER / "expected.json").write_text(json.dumps(expected) + "\n")


if __name__ == "__main__":
    main()
