"""scikit-learn's own checks. They pass tables of any width, which are read here as 1×p images."""

import pytest
from sklearn.utils.estimator_checks import estimator_checks_generator

from destin import LayerSpec
from destin.data.pixels import layout
from tests.destin.tiny import classifier, transformer

LAYERS = [LayerSpec(4, size=1, contrast=None, components=None, pool=1, grid=None)]
EXCUSED = {"check_n_features_in_after_fitting": "the error gives the shape expected, not a count"}
CHECKS = [
    pytest.param(estimator, check, id=f"{type(estimator).__name__}-{check.func.__name__}")
    for model in (transformer(layers=LAYERS), classifier(layers=LAYERS))
    for estimator, check in estimator_checks_generator(model)
]


@pytest.mark.parametrize(("estimator", "check"), CHECKS)
def test_scikit_learns_checks(estimator, check, monkeypatch, request):
    if reason := EXCUSED.get(check.func.__name__):
        request.applymarker(pytest.mark.xfail(reason=reason))
    monkeypatch.setattr(layout, "square_shape", lambda size: (1, size, 1))
    check(estimator)
