"""--augment"""

import json
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

from destin import DestinClassifier, load
from tests.destin.cli.conftest import bars

X, y = bars(90)


def test_train_equals_the_estimator(destin, data):
    destin("train", "--data", data, "--augment", "mirror", "--out", "m")
    assert load("m").augment == "mirror"
    expected = DestinClassifier(augment="mirror").fit(X, y).predict_proba(X)
    assert_allclose(load("m").predict_proba(X), expected, atol=1e-6)
    assert "augmentation: mirror" in destin("inspect", "m").out


def test_a_hierarchy_becomes_a_mirrored_classifier(destin, data):
    destin("train", "--data", data, "--labels", 0, "--out", "m")
    destin("train", "--data", data, "--from", "m", "--augment", "mirror", "--out", "m")
    destin("train", "--data", data, "--from", "m", "--out", "m")
    model = load("m")
    assert model.augment == "mirror"
    assert_allclose(model.predict_proba(X[:, :, ::-1]), model.predict_proba(X), atol=1e-6)


def test_compare_records_it(destin, data):
    destin("compare", "--data", data, "--augment", "mirror")
    assert json.loads(Path("results/results.json").read_text())["augment"] == "mirror"
    assert "with mirror augmentation" in Path("results/report.html").read_text()


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["train", "--augment", "flip"], "augment must be one of 'mirror'"),
        (["compare", "--augment", "flip"], "augment must be one of 'mirror'"),
        (["train", "--augment", "mirror", "--labels", 0], "--augment needs labels"),
        (["train", "--augment", "mirror", "--from", None], "keeps its own settings"),
    ],
)
def test_refusals_write_nothing(destin, data, model, words, cause):
    words = [model if word is None else word for word in words]
    assert cause in destin(*words, "--data", data, "--out", "m", status=1).err
    assert not list(Path().iterdir())
