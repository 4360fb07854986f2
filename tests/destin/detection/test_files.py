import copy
import pickle
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import destin
from destin.storage.kinds import DETECTOR
from seqshrink.toolkit import read_archive, write_archive
from tests.destin.detection.format2 import make as format2
from tests.destin.detection.parts import detector, fitted, marked, rings

FORMAT1 = Path(__file__).parent / "format1"


def test_a_loaded_detector_scores_and_learns_alike(tmp_path):
    fitted().save(tmp_path / "m")
    loaded, X = destin.load(tmp_path / "m"), marked(3)[0]
    assert loaded.get_params() == fitted().get_params()
    assert_array_equal(loaded.decision_function(X), fitted().decision_function(X))
    one, other = (model.partial_fit(rings(1, 5)) for model in (loaded, copy.copy(fitted())))
    assert_array_equal(one.decision_function(X), other.decision_function(X))


def test_a_file_of_format_1_scores_as_it_did():
    model, saved = destin.load(FORMAT1 / "rings.destin"), np.load(FORMAT1 / "expected.npz")
    assert_allclose(model.anomaly_map(saved["images"]), saved["maps"], rtol=0.01, atol=0.05)
    assert model.offset_ == pytest.approx(saved["offset"], rel=1e-3)
    assert model.partial_fit(saved["images"][:1]).n_samples_seen_ == 13


def test_format_2_scores_as_it_did_and_goes_on(tmp_path):
    folder = Path(format2.__file__).parent
    shutil.copy(folder / "stopped.checkpoint", tmp_path / "m.checkpoint")
    with destin.use_checkpoint(tmp_path / "m", resume=True):
        resumed = format2.detector().fit(format2.images(12, 0))
    pickled = pickle.loads((folder / "moving.pickle").read_bytes())
    for model in (destin.load(folder / "moving.destin"), pickled, resumed):
        assert model.summary()["layers"] == "cells, tiles, blocks, image"
        assert_allclose(format2.use(model), np.load(folder / "expected.npy"), rtol=0.03, atol=0.1)
        assert model.set_params(screen=False).partial_fit(format2.images(2, 5)).n_distinct_ == 14


def changed(folder, change):
    _, tree = read_archive(FORMAT1 / "rings.destin", DETECTOR, 1)
    change(tree)
    write_archive(folder / "m", DETECTOR, 1, tree)
    return folder / "m"


@pytest.mark.parametrize(
    "change",
    [
        lambda tree: tree["settings"].update(false_alarm_rate=2),
        lambda tree: tree["settings"].update(other=2),
        lambda tree: tree["ledger"].pop("folds"),
        lambda tree: tree["ledger"]["distances"].fill(np.nan),
        lambda tree: tree["ledger"]["fair"].fill(False),
        lambda tree: tree["knowledge"]["scales"].pop(),
        lambda tree: tree["knowledge"]["format"].update(shape=[32, 32, 1]),
        lambda tree: tree["knowledge"]["groups"][0]["placed"].pop(),
        lambda tree: tree["knowledge"]["groups"][0].update(side=0),
        lambda tree: tree["knowledge"]["groups"].reverse(),
    ],
)
def test_damage_is_reported(tmp_path, change):
    with pytest.raises(ValueError, match="is damaged"):
        destin.load(changed(tmp_path, change))


def test_a_newer_file_asks_for_an_upgrade(tmp_path):
    write_archive(tmp_path / "m", DETECTOR, 99, {})
    with pytest.raises(ValueError, match="upgrade"):
        destin.load(tmp_path / "m")


def test_a_missing_package_is_named_with_its_remedy(tmp_path, monkeypatch):
    def add_backbone(tree):
        tree["knowledge"]["backbone"] = {"name": "timm/resnet18", "digest": "0", "named": True}

    monkeypatch.setitem(sys.modules, "torch", None)
    for module in ("loaded", "sources"):
        monkeypatch.delitem(sys.modules, f"destin.backbones.{module}", raising=False)
    loaded = destin.load(changed(tmp_path, add_backbone))
    for call in (loaded.predict, detector(backbone="timm/resnet18").fit):
        with pytest.raises(ImportError, match=r"timm/resnet18 needs .* torch.*pip install timm"):
            call(rings(4))
