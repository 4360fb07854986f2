"""All of scikit-learn's checks. Their rows are no square images, so each is read as 1×p pixels."""

from contextlib import nullcontext

import pytest
from sklearn.utils.estimator_checks import estimator_checks_generator

from destin.data.pixels import layout
from destin.detection.config import DetectorConfig
from tests.destin.detection.parts import detector

QUICK = DetectorConfig(
    beliefs=False, filters=False, detail=False, centroids=2, places=1, parents=False
)
EXPECTED_FAILURES = {"n_features_in_after_fitting": "the error is worded for images"}
CHECKS = [
    pytest.param(estimator, check, id=check.func.__name__)
    for estimator, check in estimator_checks_generator(detector(align="none"))
]


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(("estimator", "check"), CHECKS)
def test_scikit_learns_checks(estimator, check, monkeypatch):
    monkeypatch.setattr(layout, "square_shape", lambda size: (1, size, 1))
    monkeypatch.setattr(DetectorConfig, "best_for", lambda *_: QUICK)
    fails = check.func.__name__.removeprefix("check_") in EXPECTED_FAILURES
    with pytest.raises(AssertionError) if fails else nullcontext():
        check(estimator)
