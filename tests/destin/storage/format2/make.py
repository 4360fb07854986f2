"""Write the files of format 2: python -m tests.destin.storage.format2.make

They stand for users' files, so they are never written again once the format is released.
"""

import json
from pathlib import Path

from tests.destin.tiny import classifier, stripes

FOLDER = Path(__file__).parent


def main():
    model = classifier(augment="mirror").fit(*stripes(15, (6, 6)))
    model.save(FOLDER / "mirrored.destin")
    new = stripes(3, (6, 6), seed=1)[0]
    methods = ("transform", "predict", "predict_proba")
    outputs = {"mirrored": {method: getattr(model, method)(new).tolist() for method in methods}}
    expected = {"images": new.tolist(), "outputs": outputs}
    (FOLDER / "expected.json").write_text(json.dumps(expected) + "\n")


if __name__ == "__main__":
    main()
