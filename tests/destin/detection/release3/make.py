"""Wrote this folder's files with release 3a69f21. Never run it again."""

import pickle
import runpy
import tempfile
from pathlib import Path

import joblib
import numpy as np
from destin.detection.recipe import Recipe
from PIL import Image

import destin
from destin.cli.detect import train
from destin.storage.detector_file import DetectorCheckpoints

FOLDER = Path(__file__).parent
CASES = runpy.run_path(str(FOLDER / "cases.py"))
expected = {}


def stop_and_resume(name, images, flags, origin):
    """Keep the checkpoint after two folds, and the answers of the finished run."""

    def offer(self, model, steps):
        if steps == 3:
            self._write(model, steps)
            (FOLDER / f"{name}.checkpoint").write_bytes(self.path.read_bytes())

    DetectorCheckpoints.offer = offer
    with tempfile.TemporaryDirectory() as root:
        (data := Path(root, "good")).mkdir()
        for index, image in enumerate(images):
            Image.fromarray(image).save(data / f"{index:03}.png")
        train.run(str(data), None, flags, origin, Path(root, "m"), False, True)
        expected[name] = CASES["use"](destin.load(Path(root, "m")))


stop_and_resume("stopped", CASES["rings"](12, 2), {"size": 32, "covariance": "diagonal"}, None)
Recipe.best_for = lambda kind: Recipe(kind, components=8, centroids=3, places=4)  # small files
models = {kind: CASES["make"](kind) for kind in CASES["COVARIANCES"]}
for kind, model in models.items():
    model.save(FOLDER / f"{kind}.destin")
    expected[kind] = CASES["use"](model)
kept = {kind: models[kind] for kind in ("shrinkage", "diagonal")}
(FOLDER / "models.pickle").write_bytes(pickle.dumps(kept))
joblib.dump(kept, FOLDER / "models.joblib")
stop_and_resume("continued", CASES["rings"](12, 3), {}, FOLDER / "shrinkage.destin")
np.savez_compressed(FOLDER / "expected.npz", **expected)
