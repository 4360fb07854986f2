import json
from pathlib import Path

import numpy as np
import pytest

from destin import Destin, DestinClassifier, load
from destin.data import stratified_indices
from tests.destin.cli.conftest import bars, write_folders, write_npz


def test_the_model_is_the_one_that_python_fits(destin, data):
    done = destin("train", "--data", data, "--covariance", "sample", "--seed", 3, "--out", "a/m")
    DestinClassifier(covariance="sample", random_state=3).fit(*bars(90)).save("python")
    assert Path("a/m").read_bytes() == Path("python").read_bytes()
    assert [path.name for path in Path("a").iterdir()] == ["m"]
    assert f"Accuracy {load('python').score(*bars(30, 99)):.2%}" in done.out


def test_the_summary_comes_before_training(destin, tmp_path):
    root = write_folders(tmp_path / "pets", ["cat", "dog", "eel"])
    (root / "cat" / "broken.png").write_bytes(b"not a picture")
    done = destin("train", "--data", "pets", "--size", 8, "--out", "m")
    found = done.err.partition("Learning the hierarchy")[0]
    for part in ("36 images for training and 9", "8×8", "cat, dog, eel", "broken.png", "held out"):
        assert part in found
    assert load("m").n_features_in_ == 64
    assert "Learning" not in done.out


def test_labels_limits_the_read_out_but_not_the_hierarchy(destin, data):
    destin("train", "--data", data, "--labels", 12, "--out", "m")
    images, labels = bars(90)
    chosen = stratified_indices(labels, 12, 0)
    others = np.delete(images, chosen, axis=0)
    expected = DestinClassifier().fit(images[chosen], labels[chosen], unlabelled=others)
    np.testing.assert_array_equal(load("m").predict_proba(images), expected.predict_proba(images))


def test_a_hierarchy_learns_without_labels_and_later_gets_them(destin, data):
    np.save("plain.npy", bars(40, seed=5)[0])
    assert "without classes" in destin("train", "--data", "plain.npy", "--out", "m").out
    assert type(load("m")) is Destin
    assert "no classes" in destin("evaluate", "m", "--data", data, status=1).err
    destin("train", "--from", "m", "--data", data, "--labels", 0, "--out", "m")
    assert type(load("m")) is Destin
    destin("train", "--from", "m", "--data", data, "--out", "m")
    assert load("m")._model.network.seen == 40 + 90 + 90
    assert load("m").score(*bars(30, 7)) > 0.9


def test_a_classifier_learns_a_new_class_and_keeps_the_old(destin, model):
    images, labels = bars(120, classes=4)
    np.savez("new.npz", x=images[labels == 3], y=labels[labels == 3])
    destin("train", "--from", model, "--data", "new.npz", "--out", "m")
    assert load("m").score(*bars(40, 7, classes=4)) > 0.9


def test_a_classifier_refuses_images_without_labels(destin, model):
    np.save("plain.npy", bars(9)[0])
    done = destin("train", "--from", model, "--data", "plain.npy", "--out", "m", status=1)
    assert "is a classifier and cannot learn from images without labels" in done.err


def test_invert_trains_on_the_negative(destin, model):
    images, labels = bars(90)
    np.savez("paper.npz", x_train=255 - images, y_train=labels, x_test=images, y_test=labels)
    destin("train", "--data", "paper.npz", "--invert", "--out", "m")
    np.testing.assert_allclose(
        load("m").predict_proba(images), load(model).predict_proba(images), atol=1e-3
    )


def test_clips_go_through_every_command(destin):
    images, labels = bars(60)
    clips = np.stack([np.roll(images, step, axis=2) for step in range(3)], axis=1)
    np.savez("clips.npz", x=clips, y=labels)
    destin("train", "--preset", "video", "--data", "clips.npz", "--out", "m")
    assert json.loads(destin("evaluate", "m", "--data", "clips.npz", "--json").out)["images"] == 12
    rows = [line.split(",") for line in destin("predict", "m", "clips.npz").out.splitlines()[1:]]
    assert [int(row[1]) for row in rows] == load("m").predict(clips).tolist()
    assert rows[5][0] == "clips.npz#5"
    destin("features", "m", "--data", "clips.npz", "--out", "f.npz")
    np.testing.assert_allclose(np.load("f.npz")["features"], load("m").transform(clips))
    assert "3 frames of 10×10" in destin("inspect", "m", "--data", "clips.npz").out
    compared = destin("compare", "--preset", "video", "--data", "clips.npz")
    assert "not strictly comparable" in compared.out
    stills = write_npz("stills.npz")
    assert "expected" in destin("evaluate", "m", "--data", stills, status=1).err


@pytest.mark.parametrize(
    ("command", "remote"),
    [("train", "probabilities"), ("compare", "probabilities"), ("features", "features")],
)
def test_a_scheduler_gets_the_work(destin, data, model, cluster, command, remote):
    words = [command, model] if command == "features" else [command]
    destin(*words, "--data", data, "--scheduler", "local", "--out", "out")
    assert remote in cluster
    assert ("_statistics" in cluster) == (command != "features")


@pytest.mark.parametrize("command", ["train", "compare"])
def test_the_papers_rules_are_refused_before_connecting(destin, monkeypatch, command):
    monkeypatch.delattr("destin.training.dask_connection.connect")
    done = destin(command, "--inverse", "approx2", "--scheduler", "local", "--out", "m", status=1)
    assert "approx2 cannot train with --scheduler" in done.err
