"""Small data sets of a user's own: one class at a time, overlaps, and no test split."""

import json

import numpy as np

from destin import load
from tests.destin.cli.conftest import bars, write_folders


def test_one_class_folder_can_be_added_and_evaluated(destin, tmp_path):
    write_folders(tmp_path / "old", ["row", "column"])
    write_folders(tmp_path / "new", ["third"], count=12, seed=1)
    destin("train", "--data", "old", "--out", "m")
    done = destin("train", "--from", "m", "--data", "new", "--all", "--out", "m")
    assert "third, is taken as their class" in done.err
    assert load("m").classes_.tolist() == ["column", "row", "third"]
    assert load("m")._model.statistics.count == 36 + 12
    scores = json.loads(destin("evaluate", "m", "--data", "new", "--json").out)
    assert (scores["images"], scores["split"]) == (12, "whole set")


def test_a_few_training_images_do_not_make_a_set_the_training_set(destin, model):
    (old, old_labels), (new, new_labels) = bars(90), bars(120, seed=5)
    np.savez("mixed.npz", x=np.r_[old[:4], new], y=np.r_[old_labels[:4], new_labels])
    done = destin("evaluate", model, "--data", "mixed.npz", "--json")
    assert json.loads(done.out)["images"] == 124
    assert "flatters" in done.err


def test_teaching_the_same_images_again_is_said(destin, model, data):
    assert "count twice" in destin("train", "--from", model, "--data", data, "--out", "m").err


def test_version(destin):
    assert destin("--version").out.startswith("destin 0.")
