"""Fixtures of pickled models: how a release writes them, and how every later one is checked.

A case is (make, use, teach): `use` gives a model's answers as one array, and `teach` goes on
learning. A folder's files are written once, by the release that they stand for.

    PYTHONPATH=<checkout of the release> python -c "import runpy; runpy.run_path('.../make.py')"
"""

import pickle
import warnings

import joblib
import numpy as np
from numpy.testing import assert_allclose

LOADERS = {
    "pickle": lambda folder: pickle.loads((folder / "models.pickle").read_bytes()),
    "joblib": lambda folder: joblib.load(folder / "models.joblib"),
    "mapped": lambda folder: joblib.load(folder / "models.joblib", mmap_mode="r"),
}


def write(folder, cases):
    models = {name: make() for name, (make, _, _) in cases.items()}
    (folder / "models.pickle").write_bytes(pickle.dumps(models))
    joblib.dump(models, folder / "models.joblib")
    expected = {}
    for name, (_, use, teach) in cases.items():
        expected[f"{name} before"] = use(models[name])
        teach(models[name])
        expected[f"{name} after"] = use(models[name])
    np.savez_compressed(folder / "expected.npz", **expected)


def check(folder, loader, name, case, after=None, **tolerance):
    """`after` is a wider tolerance for the answers once a later release's rules have learned."""
    _, use, teach = case
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Trying to unpickle estimator")  # another scikit-learn
        model = LOADERS[loader](folder)[name]
    with np.load(folder / "expected.npz") as expected:
        assert_allclose(use(model), expected[f"{name} before"], **tolerance)
        teach(model)
        assert_allclose(use(model), expected[f"{name} after"], **after or tolerance)
    return model
