"""What release 3a69f21 wrote opens, scores as it did, and goes on learning."""

import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import destin
from tests.destin.detection.parts import write
from tests.destin.detection.release3 import cases
from tests.pickled import LOADERS

FOLDER = Path(cases.__file__).parent
EXPECTED = dict(np.load(FOLDER / "expected.npz"))
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def check(model, name):
    assert_allclose(cases.use(model), EXPECTED[name], rtol=0.005, atol=0.03)


@pytest.mark.parametrize("name", cases.COVARIANCES)
def test_a_file(name, tmp_path):
    model = destin.load(FOLDER / f"{name}.destin")
    model.save(tmp_path / "again")
    for twin in (model, destin.load(tmp_path / "again"), pickle.loads(pickle.dumps(model))):
        check(twin, name)
    assert model.partial_fit(cases.rings(3, 8)).n_samples_seen_ == 30
    good, marked = model.score_samples(cases.probes()).reshape(2, 2)
    assert marked.mean() < good.mean()


@pytest.mark.parametrize("loader", LOADERS)
def test_pickles(loader):
    for name, model in LOADERS[loader](FOLDER).items():
        check(model, name)
        assert model.partial_fit(cases.rings(3, 8)).n_samples_seen_ == 30


@pytest.mark.parametrize("name, seed, seen", [("stopped", 2, 12), ("continued", 3, 39)])
def test_a_checkpoint_resumes_with_its_own_features(name, seed, seen, tmp_path):
    shutil.copy(FOLDER / f"{name}.checkpoint", tmp_path / "m.checkpoint")
    good = destin.read_defects(write(tmp_path / "good", cases.rings(12, seed)), size=32).good
    with (
        pytest.raises(ValueError, match="other settings"),
        destin.use_checkpoint(tmp_path / "m", True),
    ):
        destin.DestinDetector("kmeans", size=32).fit(good)
    model = destin.DestinDetector("diagonal", size=32)
    model = destin.load(FOLDER / "shrinkage.destin") if name == "continued" else model
    with destin.use_checkpoint(tmp_path / "m", resume=True):
        model.partial_fit(good)
    assert model.n_samples_seen_ == seen and model.summary()["layers"] == "cells"
    assert_allclose(cases.use(model)[3:7], EXPECTED[name][3:7], rtol=0.2, atol=0.5)


def test_a_new_pickle_names_no_inner_class():
    written = pickle.dumps(destin.load(FOLDER / "shrinkage.destin"))
    assert written.count(b"destin.") == 1 and b"seqshrink" not in written
