"""Write the files of the Gaussian classifiers: python -m tests.destin.readouts.format3.make

They stand for users' files, so they are never written again once the format is released.
"""

import json
from pathlib import Path

import seqshrink
from tests.destin.tiny import classifier, stripes

FOLDER = Path(__file__).parent


def main():
    (X, y), new = stripes(24, (6, 6)), stripes(3, (6, 6), seed=1)[0]
    expected = {"images": new.tolist()}
    for covariance in ("shrinkage", "diagonal"):
        model = classifier(readout="qda", covariance=covariance).fit(X, y)
        model.save(FOLDER / f"{covariance}.destin")
        expected[covariance] = [
            model.predict_proba(new).tolist(),
            model.score_samples(new).tolist(),
        ]
    model = seqshrink.StreamingQDA("predictive").fit(X[:, 0], y)
    seqshrink.save(model, FOLDER / "predictive.seqshrink")
    expected["predictive"] = model.predict_proba(new[:, 0]).tolist()
    (FOLDER / "expected.json").write_text(json.dumps(expected) + "\n")


if __name__ == "__main__":
    main()
