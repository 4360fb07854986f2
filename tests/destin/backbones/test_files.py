"""A saved classifier with a backbone opens with torch or without it."""

import json
import sys

import pytest
from numpy.testing import assert_allclose

import destin
from tests.destin.backbones.make_file import ANSWERS, FILE, NEW, network


def test_it_is_described_without_its_network():
    summary = destin.load(FILE).summary()
    assert summary["backbone"].endswith("Sequential") and summary["features"] == "6"


def test_it_answers_as_before_and_learns_on():
    pytest.importorskip("torch")
    model = destin.load(FILE).set_params(backbone=network())
    assert_allclose(model.score_samples(NEW), json.loads(ANSWERS.read_text()), rtol=1e-2)
    assert model.partial_fit(NEW, [3, 3, 3]).predict_proba(NEW).shape == (3, 4)


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", None)
    monkeypatch.delitem(sys.modules, "destin.backbones.loaded", raising=False)
    with pytest.raises(ImportError, match="needs the package torch; install it with"):
        destin.DestinClassifier(backbone="some/network").fit(NEW, [0, 1, 2])
