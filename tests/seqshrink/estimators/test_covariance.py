"""ShrinkageCovariance inside scikit-learn's tools, beside the class that it replaces."""

import numpy as np
import pytest
from sklearn.covariance import LedoitWolf
from sklearn.datasets import load_digits, load_wine
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis, QuadraticDiscriminantAnalysis
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from seqshrink import ShrinkageCovariance
from tests.seqshrink.reference import assert_close

X, y = load_wine(return_X_y=True)
X = X / X.std(axis=0)


def pair():
    return ShrinkageCovariance("ledoit-wolf", ddof=0), LedoitWolf()


@pytest.mark.filterwarnings("ignore:Only one sample")
@pytest.mark.parametrize("solver", ["lsqr", "eigen"])
@pytest.mark.parametrize(("scale", "shift"), [(1e-4, 0), (1e-12, 0), (1e12, 0), (1, 1e4)])
@pytest.mark.parametrize("copies", [1, 3])
def test_a_class_with_no_spread_inside_linear_discriminant_analysis(solver, scale, shift, copies):
    digits, labels = load_digits(return_X_y=True)
    chosen = [*np.flatnonzero(labels[:400] != 9), *[9] * copies]
    rows = digits * scale + shift
    ours, peer = (
        LinearDiscriminantAnalysis(solver, covariance_estimator=estimator) for estimator in pair()
    )
    for model in (ours, peer):
        model.fit(rows[chosen], labels[chosen])
    assert_close(ours.covariance_, peer.covariance_)
    assert ours.score(rows[labels != 9], labels[labels != 9]) > 0.8


@pytest.mark.parametrize("p", [1, 13, 520])
@pytest.mark.parametrize("scale", [0, 1e-12, 1, 1e50])
def test_one_row_is_positive_definite_and_follows_the_units(scale, p):
    row = np.linspace(1, 2, p)[None]
    model, unit = ShrinkageCovariance().fit(scale * row), ShrinkageCovariance().fit(row)
    assert np.isfinite(model.score_samples(np.vstack([row, 1e59 * row]))).all()
    assert_close(model.covariance_ @ model.precision_, np.eye(p))
    if scale:
        assert_close(model.covariance_, scale**2 * unit.covariance_)
    assert_close(ShrinkageCovariance(ridge=0.5).fit(scale * row).covariance_, 0.5 * np.eye(p))


def test_inside_quadratic_discriminant_analysis():
    if "covariance_estimator" not in QuadraticDiscriminantAnalysis().get_params():
        pytest.skip("this release of scikit-learn takes no covariance estimator there")
    ours, peer = (
        QuadraticDiscriminantAnalysis(solver="eigen", covariance_estimator=estimator).fit(X, y)
        for estimator in pair()
    )
    assert_close(ours.predict_proba(X), peer.predict_proba(X))


def test_inside_pipelines_and_searches():
    ours, peer = (cross_val_score(make_pipeline(StandardScaler(), model), X) for model in pair())
    assert_close(ours, peer)
    search = GridSearchCV(ShrinkageCovariance(), {"shrinkage": [1e-9, 0.2, 1.0]}).fit(X[::8])
    assert search.best_params_ == {"shrinkage": 0.2}


@pytest.mark.parametrize("norm", ["frobenius", "spectral"])
@pytest.mark.parametrize("scaling", [True, False])
@pytest.mark.parametrize("squared", [True, False])
def test_error_norm(norm, scaling, squared):
    arguments = np.corrcoef(X[::2].T), norm, scaling, squared
    assert_close(*(model.fit(X).error_norm(*arguments) for model in pair()))


def test_error_norm_names_a_bad_argument():
    model = ShrinkageCovariance().fit(X)
    with pytest.raises(ValueError, match="norm must be one of"):
        model.error_norm(np.eye(13), "nuclear")
    with pytest.raises(ValueError, match=r"shape \(13,\); expected \(13, 13\)"):
        model.error_norm(np.ones(13))
    with pytest.raises(ValueError, match="NaN"):
        model.error_norm(np.full((13, 13), np.nan))


def test_a_setting_changed_in_mid_stream_is_not_ignored_in_silence():
    model = ShrinkageCovariance().fit(X).set_params(forgetting=0.9)
    with pytest.warns(UserWarning, match=r"forgetting=0\.9 has no effect.*call fit"):
        model.partial_fit(X)
