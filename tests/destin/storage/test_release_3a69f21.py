"""All that release 3a69f21 wrote for classifiers and transformers opens, answers and learns on."""

import shutil
import warnings
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from destin import load
from destin.cli import main
from destin.hierarchy.presets import PRESETS
from destin.storage.migrations import design_as_begun
from destin.training import steps
from tests import pickled
from tests.destin.storage.release_3a69f21.cases import CASES, CONTINUED, PREDICT_ONLY, RUNS, X, y

FOLDER = Path(__file__).parent / "release_3a69f21"
EXPECTED = dict(np.load(FOLDER / "expected.npz"))
TOLERANCE = {"rtol": 1e-3, "atol": 1e-4}


@cache
def unpickled(loader):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Trying to unpickle estimator")  # another scikit-learn
        return pickled.LOADERS[loader](FOLDER)


@pytest.mark.parametrize("loader", ["file", *pickled.LOADERS])
@pytest.mark.parametrize("name", CASES)
def test_a_model_answers_as_before_and_learns_on(name, loader, tmp_path):
    _, use, teach = CASES[name]
    model = load(FOLDER / f"{name}.destin") if loader == "file" else unpickled(loader)[name]
    model.save(tmp_path / "again")
    for opened in (model, load(tmp_path / "again")):
        if name.endswith("in_a_round") and loader != "file":
            # These pickles hold only the waiting images, from which today's release learns.
            assert opened.score(X, y) >= load(FOLDER / f"{name}.destin").score(X, y)
        else:
            assert_allclose(use(opened), EXPECTED[f"{name} before"], **TOLERANCE)
        teach(opened)
        after = use(opened)
        assert after.shape == EXPECTED[f"{name} after"].shape and np.isfinite(after).all()
    if hasattr(model, "classes_") and len(model.classes_) == 4:
        # The second batch calls each kind of stripes by the next label, so a model that has kept
        # the first and learned the second gives each image's two labels most of the probability.
        chances = model.predict_proba(X[:54])
        assert (chances[np.arange(54), y[:54]] + chances[np.arange(54), y[:54] + 1]).mean() > 0.6
        assert chances[y[:54] == 2, 3].mean() > chances[y[:54] == 0, 3].mean()


@pytest.mark.parametrize("name", PREDICT_ONLY)
def test_a_predict_only_file_answers_as_before(name):
    model = load(FOLDER / f"{name}_predict_only.destin")
    assert_allclose(CASES[name][1](model), EXPECTED[f"{name} before"], **TOLERANCE)


@pytest.mark.parametrize("name", RUNS)
def test_a_stopped_run_goes_on(name, tmp_path, monkeypatch, capsys):
    preset, flags, done = RUNS[name]
    shutil.copy(FOLDER / f"{name}.checkpoint", tmp_path / "m.checkpoint")
    monkeypatch.delattr(steps, "_start")  # so that no finished step can be done again
    if done >= 3:
        monkeypatch.delattr(steps, "_statistics")
    data = FOLDER.with_name("format1") / "bars.npz"
    words = "train", "--data", data, "--out", tmp_path / "m", "--resume", "--preset", preset, *flags
    assert main(list(map(str, words))) == 0, capsys.readouterr().err
    with np.load(data) as arrays:
        assert load(tmp_path / "m").score(arrays["x_test"], arrays["y_test"]) > 0.9


def test_a_run_of_the_former_default_goes_on_with_its_own_flags():
    today = replace(PRESETS["default"], max_images=500)
    begun = replace(today, layers=PRESETS["small"].layers, landmarks=3000)
    assert design_as_begun(today, "default", begun) == begun
    assert design_as_begun(replace(today, landmarks=9), "default", begun).landmarks == 9


@pytest.mark.parametrize("name", CONTINUED)
def test_a_stopped_run_from_a_model_goes_on(name, tmp_path, monkeypatch, capsys):
    shutil.copy(FOLDER / f"{name}.checkpoint", tmp_path / "m.checkpoint")
    monkeypatch.delattr(steps, "_statistics")
    words = "--data", FOLDER / "stripes.npz", "--from", FOLDER / f"{name}.destin", "--resume"
    assert not main(["train", *map(str, words), "--out", str(tmp_path / "m")]), capsys.readouterr()
    assert load(tmp_path / "m")._model.statistics.count == 36 + 18
