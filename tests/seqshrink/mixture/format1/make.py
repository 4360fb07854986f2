"""How the files here were made. Never run it again: they stand for files that users hold."""

import json
from pathlib import Path

from seqshrink import StreamingDetector, StreamingMixture, save
from tests.seqshrink.mixture.streams import blobs

if __name__ == "__main__":
    here, X = Path(__file__).parent, blobs(380)[0]
    models = {
        "mixture": StreamingMixture(covariance="diagonal", forgetting=0.98).fit(X),
        "detector": StreamingDetector(max_components=4, forgetting=0.98).fit(X[:300]),
    }
    models["detector"].score_and_update(X[300:])
    expected = {"rows": blobs(5, seed=2)[0].tolist()}
    for name, model in models.items():
        save(model, here / f"{name}.seqshrink")
        expected[name] = model.score_samples(expected["rows"]).tolist()
    (here / "expected.json").write_text(json.dumps(expected) + "\n")
