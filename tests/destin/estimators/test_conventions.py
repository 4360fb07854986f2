"""All of scikit-learn's checks, on the transformer and on both read-outs.

Many of them pass tables whose rows are no square image, which the estimators refuse. Each of those
must fail with that very refusal, and must pass once the rows are read as images of 1×p pixels.
"""

from contextlib import nullcontext

import pytest
from sklearn.utils.estimator_checks import estimator_checks_generator

from destin import LayerSpec
from destin.data.pixels import layout
from tests.destin.tiny import classifier, transformer

LAYERS = [LayerSpec(4, size=1, contrast=None, components=None, pool=1, grid=None)]
ESTIMATORS = {
    "transformer": transformer(layers=LAYERS),
    "ridge": classifier(layers=LAYERS),
    "qda": classifier(layers=LAYERS, readout="qda"),
}
EXPECTED_FAILURES = {"n_features_in_after_fitting": "the error gives the shape, not a count"}
NO_SQUARE_IMAGES = {
    "class_weight_classifiers", "classifier_data_not_an_array", "classifiers_classes",
    "classifiers_one_label", "classifiers_regression_target", "classifiers_train",
    "dict_unchanged", "dont_overwrite_parameters", "dtype_object", "estimators_dtypes",
    "estimators_fit_returns_self", "estimators_nan_inf", "estimators_overwrite_params",
    "estimators_partial_fit_n_features", "estimators_pickle", "f_contiguous_array_estimator",
    "fit2d_1sample", "fit2d_predict1d", "fit_check_is_fitted", "fit_idempotent",
    "fit_score_takes_y", "methods_sample_order_invariance", "methods_subset_invariance",
    "n_features_in", "pipeline_consistency", "readonly_memmap_input", "requires_y_none",
    "supervised_y_2d", "transformer_data_not_an_array", "transformer_general",
    "transformer_preserve_dtypes",
}  # fmt: skip
CHECKS = [
    pytest.param(estimator, check, id=f"{name}-{check.func.__name__}")
    for name, model in ESTIMATORS.items()
    for estimator, check in estimator_checks_generator(model)
]


@pytest.mark.parametrize(("estimator", "check"), CHECKS)
def test_scikit_learns_checks(estimator, check, monkeypatch):
    name = check.func.__name__.removeprefix("check_")
    if name in NO_SQUARE_IMAGES:
        with pytest.raises((ValueError, AssertionError)) as caught:
            check(estimator)
        assert "flat rows of square images" in f"{caught.value} {caught.value.__cause__}"
        monkeypatch.setattr(layout, "square_shape", lambda size: (1, size, 1))
    with pytest.raises(AssertionError) if name in EXPECTED_FAILURES else nullcontext():
        check(estimator)
