"""evaluate, predict, features and inspect."""

import csv
import io
import json
import tracemalloc
from html import escape
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from destin import load
from destin.training import inference
from tests.destin.cli.conftest import bars, write_folders


def table(text):
    return list(csv.DictReader(io.StringIO(text)))


def test_evaluate_agrees_with_score(destin, model):
    images, labels = bars(60, seed=4)
    labels[:7] = [1, 2, 0, 1, 2, 0, 9]
    np.savez("other.npz", x=images, y=labels)
    done = destin("evaluate", model, "--data", "other.npz", "--json")
    scores = json.loads(done.out)
    assert scores["accuracy"] == load(model).score(images, labels) < 0.9
    assert (scores["images"], scores["split"]) == (60, "whole set")
    assert scores["accuracy_by_class"]["9"] == 0
    assert "count as errors: 9" in done.err


@pytest.mark.parametrize("flags", [(), ("--labels", 6, "--seed", 2)])
def test_evaluate_leaves_out_the_training_images(destin, tmp_path, flags):
    write_folders(tmp_path / "pets", ["cat", "dog", "eel"])
    destin("train", "--data", "pets", "--out", "m", *flags)
    scores = json.loads(destin("evaluate", "m", "--data", "pets", "--json").out)
    assert (scores["images"], scores["split"]) == (9, "held-out fifth")


def test_evaluate_warns_of_training_images(destin, model, data):
    images, labels = bars(90)
    np.savez("leak.npz", x=images[40:50], y=labels[40:50])
    assert "trained on some of these" in destin("evaluate", model, "--data", "leak.npz").err
    assert "trained on" not in destin("evaluate", model, "--data", data).err


def test_numbers_in_the_data_meet_names_in_the_model(destin, tmp_path):
    destin("train", "--data", write_folders(tmp_path / "all", ["1", "2", "x"]), "--out", "m")
    digits = write_folders(tmp_path / "digits", ["1", "2"], seed=3)
    assert json.loads(destin("evaluate", "m", "--data", digits, "--json").out)["accuracy"] > 0.9
    destin("inspect", "m", "--data", digits)


def test_predict_takes_any_size_and_mode_and_skips_what_it_cannot_read(destin, model):
    images, _ = bars(3, seed=8)
    Path("in").mkdir()
    Image.fromarray(images[0]).save("in/0.png")
    Image.fromarray(images[1]).resize((50, 40)).convert("RGB").save("in/1.JPG")
    Image.fromarray(images[2].astype(np.uint16) * 257).save("deep.tif")
    rows = table(destin("predict", model, "in", "deep.tif").out)
    assert [(Path(row["path"]).name, row["label"]) for row in rows] == [
        ("0.png", "0"), ("1.JPG", "1"), ("deep.tif", "2")
    ]  # fmt: skip
    expected = load(model).predict_proba(images[:1]).max()
    assert float(rows[0]["probability"]) == pytest.approx(expected, abs=1e-4)
    broken = [*(f"in/bad{index}.png" for index in range(12)), "bad.npz"]
    for name in broken:
        Path(name).write_bytes(b"rubbish")
    done = destin("predict", model, "in", "deep.tif", "bad.npz", "gone.png", status=3)
    assert table(done.out) == rows
    assert all(Path(name).name in done.err for name in [*broken, "gone.png"])


def test_dark_on_light_is_noticed_and_can_be_inverted(destin, model):
    image = bars(2)[0][1]
    Image.fromarray(image).save("chalk.png")
    Image.fromarray(255 - image).save("ink.png")
    assert "dark on light, but the model learned light on dark; use --invert" in (
        destin("predict", model, "ink.png").err
    )
    plain, inverted = (
        destin("predict", model, *words) for words in (["chalk.png"], ["ink.png", "--invert"])
    )
    assert inverted.out.replace("ink", "chalk") == plain.out
    assert "--invert" not in plain.err + inverted.err
    images, labels = bars(30, seed=6)
    np.savez("ink.npz", x=255 - images, y=labels)
    assert "use --invert" in destin("evaluate", model, "--data", "ink.npz").err
    assert "Accuracy 100" in destin("evaluate", model, "--data", "ink.npz", "--invert").out


def test_odd_names_stay_text(destin, tmp_path):
    names = ["<img src=x onerror=f()>", 'a,"b"', "=1+1", "[bold red]$\\x$ 猫\x1b[31m\n"]
    shown = [*names[:3], "[bold red]$\\x$ 猫\\x1b[31m\\n"]
    root = write_folders(tmp_path / "=<b>[red]", names, count=40)
    (root / "=1+1" / "[blink]\x1b[2J<i>.png").write_bytes(b"")
    trained = destin("train", "--data", root.name, "--out", "<m>")
    inspected = destin("inspect", "<m>", "--data", root.name, status=3)
    compared = destin("compare", "--data", root.name, "--labels", 4)
    predicted = destin("predict", "<m>", root.name, status=3)
    for done in (trained, inspected, compared, predicted):
        assert "\x1b" not in done.out + done.err
        assert "[blink]\\x1b[2J<i>.png" in done.err
    assert all(name in trained.err and name in inspected.out for name in shown)
    rows = table(predicted.out)
    assert len(rows) == len(predicted.out.splitlines()) - 1 == 40
    assert {row["label"] for row in rows} == {shown[0], shown[1], "'=1+1", shown[3]}
    assert not any(row["path"].startswith("=") for row in rows)
    assert sum(Path(row["path"]).exists() for row in rows) == 30  # all without control codes
    for path in ("results/report.html", "inspection/model.html"):
        html = Path(path).read_text("utf-8")
        assert not any(raw in html for raw in (names[0], "<i>", "<m>", "=<b>", "\x1b"))
        assert all(escape(name).replace("&quot;", "&#34;") in html for name in shown)


def test_features_are_those_of_transform(destin, model, data):
    destin("features", model, "--data", data, "--out", "f.npz")
    images, labels = (np.concatenate(pair) for pair in zip(bars(90), bars(30, 99), strict=True))
    saved = np.load("f.npz")
    np.testing.assert_allclose(saved["features"], load(model).transform(images), atol=1e-5)
    np.testing.assert_array_equal(saved["labels"], labels)
    np.testing.assert_array_equal(saved["is_test"], np.arange(120) >= 90)


def test_features_name_their_files(destin, model, tmp_path):
    root = write_folders(tmp_path / "in", ["a", "b"], count=4)
    (root / "a" / "bad.png").write_bytes(b"")
    destin("features", model, "--data", root, "--out", "f.npz", status=3)
    saved = np.load("f.npz")
    images = np.array([Image.open(path) for path in saved["paths"]])
    np.testing.assert_allclose(saved["features"], load(model).transform(images), atol=1e-5)


def test_features_are_never_all_in_memory(destin, model, monkeypatch):
    monkeypatch.setattr(inference, "SHARD_IMAGES", 128)
    np.save("many.npy", np.tile(bars(100)[0], (200, 1, 1)))
    tracemalloc.start()
    destin("features", model, "--data", "many.npy", "--out", "f.npz")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < Path("f.npz").stat().st_size / 2


def test_an_interrupted_export_keeps_the_old_file(destin, model, data, monkeypatch):
    def stop(*_):
        raise KeyboardInterrupt

    Path("f.npz").write_text("old")
    monkeypatch.setattr("destin.training.model.Model.features", stop)
    destin("features", model, "--data", data, "--out", "f.npz", status=130)
    assert [path.read_text() for path in Path().iterdir()] == ["old"]


def test_inspect_draws_more_with_data(destin, model, data):
    assert "covariance: shrinkage" in destin("inspect", model, "--out", "a").out
    assert {path.name for path in Path("a").iterdir()} == {"model.html", "centroids.png"}
    destin("inspect", model, "--data", data, "--out", "b")
    assert Image.open("b/beliefs.png").format == "PNG"
    html = Path("b/model.html").read_text("utf-8")
    assert all(title in html for title in ("Centroids", "Belief maps", "Confusion", "Mistakes"))
