"""predict's other forms of output, and the flags of train that shape them."""

import csv
import io
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from destin import load
from tests.destin.cli.conftest import bars, write_folders

IMAGES = bars(6, seed=5)[0]


@pytest.fixture
def images(destin):
    np.save("new.npy", IMAGES)
    return "new.npy"


@pytest.mark.parametrize("top", [1, 2, 50])
def test_top_and_json_rank_the_models_probabilities(destin, model, images, top):
    chances = load(model).predict_proba(IMAGES)
    order = np.argsort(-chances)[:, :top]
    best = np.take_along_axis(chances, order, axis=1)
    records = json.loads(destin("predict", model, images, "--top", top, "--json").out)
    assert [[choice["label"] for choice in r["top"]] for r in records] == order.tolist()
    assert_allclose([[choice["probability"] for choice in r["top"]] for r in records], best)
    assert [(r["path"], r["label"]) for r in records] == [(f"new.npy#{i}", i % 3) for i in range(6)]
    header, *rows = csv.reader(destin("predict", model, images, "--top", top).out.splitlines())
    assert header[:5] == ["path", "label", "probability", "label_2", "probability_2"][: len(header)]
    assert [list(map(int, row[1::2])) for row in rows] == order.tolist()
    assert_allclose([list(map(float, row[2::2])) for row in rows], best, atol=1e-4)


def test_a_predict_only_model_serves_every_command_but_training(destin, data, model, images):
    destin("train", "--data", data, "--predict-only", "--out", "small")
    assert Path("small").stat().st_size < model.stat().st_size * 2 / 3
    assert destin("predict", "small", images).out == destin("predict", model, images).out
    assert "100.00%" in destin("evaluate", "small", "--data", data).out
    assert "predict-only" in destin("inspect", "small").out
    refused = destin("train", "--data", data, "--from", "small", "--out", "more", status=1)
    assert "for prediction only" in refused.err


def test_balanced_is_the_estimators_class_weight(destin, data):
    destin("train", "--data", data, "--balanced", "--out", "m")
    assert load("m").class_weight == "balanced"
    refused = destin("train", "--data", data, "--balanced", "--labels", 0, "--out", "m", status=1)
    assert "--balanced needs labels" in refused.err


def test_flagging_needs_class_nodes(destin, model, images):
    assert "--readout qda" in destin("predict", model, images, "--flag-unfamiliar", status=1).err


def test_predict_loads_no_library_that_only_training_needs(model, images):
    code = f"""
import sys
sys.path.insert(0, {str(Path(__file__).parents[3])!r})
from destin.cli import main
assert main(["predict", {str(model)!r}, {images!r}]) == 0
print(*sys.modules)
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    heavy = {"sklearn", "matplotlib", "pandas", "requests", "scipy.stats", "scipy.optimize"}
    assert not heavy & {*done.stdout.split()}


def test_paths_from_standard_input_get_the_same_rows(destin, model, tmp_path, monkeypatch):
    files = sorted(write_folders(tmp_path / "some", "abc", 3).glob("*/*"))
    header, *rows = destin("predict", model, *files, "--top", 2).out.splitlines()
    monkeypatch.setattr("sys.stdin", io.StringIO("\n".join(map(str, ["lost.png", *files]))))
    outcome = destin("predict", model, "-", "--top", 2, status=3)
    assert outcome.out.splitlines() == [header, "lost.png,error,,,", *rows]


def test_evaluate_writes_a_classifiers_report(destin, model, data, tmp_path):
    destin("evaluate", model, "--data", data, "--report", "out")
    assert "Confusion matrix" in (tmp_path / "out/report.html").read_text("utf-8")
