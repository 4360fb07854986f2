"""Files of the Gaussian classifiers, as users hold them, open and go on learning."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

import destin
import seqshrink
from tests.destin.readouts.format3.make import FOLDER

EXPECTED = json.loads((FOLDER / "expected.json").read_text())
IMAGES = np.array(EXPECTED["images"], np.uint8)


@pytest.mark.parametrize("covariance", ["shrinkage", "diagonal"])
def test_class_nodes(covariance):
    model, (chances, scores) = destin.load(FOLDER / f"{covariance}.destin"), EXPECTED[covariance]
    assert_allclose(model.predict_proba(IMAGES), chances, atol=1e-3)
    assert_allclose(model.score_samples(IMAGES), scores, rtol=1e-3)
    assert model.partial_fit(IMAGES, [3, 3, 3]).predict_proba(IMAGES).shape == (3, 4)


def test_predictive_shrinkage():
    model = seqshrink.load(FOLDER / "predictive.seqshrink")
    assert_allclose(model.predict_proba(IMAGES[:, 0]), EXPECTED["predictive"], atol=1e-9)
    assert model.partial_fit(IMAGES[:, 0], [3, 3, 3]).predict_proba(IMAGES[:, 0]).shape == (3, 4)
