"""Labels that are not classes, and the discriminants inside scikit-learn's tools."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.calibration import CalibratedClassifierCV
from sklearn.datasets import load_digits, load_wine
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.ensemble import AdaBoostClassifier, BaggingClassifier, StackingClassifier
from sklearn.feature_selection import RFE
from sklearn.model_selection import GridSearchCV
from sklearn.multiclass import OneVsOneClassifier, OneVsRestClassifier
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import scale
from sklearn.semi_supervised import SelfTrainingClassifier

from seqshrink import StreamingLDA, StreamingQDA

X, y = load_wine(return_X_y=True)
X = scale(X)
both = pytest.mark.parametrize("kind", [StreamingQDA, StreamingLDA])
GAPS = [
    [0, 1, np.nan, 1],
    [0, 1, None, 1],
    ["a", "b", np.nan, "a"],
    ("a", "b", None, "a"),
    ["a", "b", "", "a"],
    np.array(["a", "b", " ", "a"]),
    np.array([[0], [1], [np.nan], [1]]),
    np.ma.masked_equal([0, 1, -1, 1], -1),
    pd.Series([0, 1, None, 1], dtype="Int64"),
    pd.Series(["a", "b", None, "a"], dtype="string"),
    pd.Series(["a", "b", None, "a"], dtype="category"),
]


@pytest.mark.parametrize("labels", GAPS)
@both
def test_a_missing_label_is_an_error_that_gives_its_row(kind, labels):
    model = kind().fit(X, y)
    before = model.predict_proba(X)
    for rows in (X[:4], da.from_array(X[:4], chunks=2)):
        with pytest.raises(ValueError, match=r"row 2 of y is .*leave out"):
            model.fit(rows, labels)
    assert_array_equal(model.predict_proba(X), before)


def test_missing_labels_are_found_in_dask_blocks_in_classes_and_in_text():
    with pytest.raises(ValueError, match="row 2 of y is empty"):
        StreamingQDA().fit(da.from_array(X[:4], chunks=2), da.from_array(np.array(GAPS[4])))
    with pytest.raises(ValueError, match="row 1 of classes is empty"):
        StreamingQDA().partial_fit(X[:2], ["a", "b"], classes=["a", "", "b"])
    with pytest.warns(UserWarning, match="row 2 of y is the text 'nan'"):
        StreamingQDA().fit(X[:4], np.array(GAPS[2]))


def test_masked_priors_are_refused():
    with pytest.raises(ValueError, match="priors must hold a number"):
        StreamingQDA(priors=np.ma.masked_equal([1, 2, 9], 9)).fit(X, y)


@pytest.mark.parametrize(("first", "then"), [("oas", "predictive"), ("predictive", 1.0)])
def test_a_setting_changed_in_mid_stream_is_not_passed_over_in_silence(first, then):
    model = StreamingQDA(first).partial_fit(X, y).partial_fit(X, y).set_params(shrinkage=then)
    with pytest.warns(UserWarning, match=f"goes on with shrinkage='{first}'"):
        model.partial_fit(X, y)


@pytest.mark.parametrize("shrinkage", ["unbiased", "ledoit-wolf", "oas", "nonlinear", 0.3])
@pytest.mark.parametrize("target", ["identity", "diagonal"])
@both
def test_a_class_of_one_row_is_harmless_at_any_scale(kind, target, shrinkage):
    rows, labels = load_digits(return_X_y=True)
    chosen = np.flatnonzero((labels != 0) | (np.arange(len(labels)) == 0))[:400]
    plain, small = (
        kind(shrinkage, target=target).fit(rows[chosen] * s, labels[chosen]) for s in (1, 1e-8)
    )
    assert_array_equal(small.predict(rows[:500] * 1e-8), plain.predict(rows[:500]))
    assert_allclose(small.shrinkage_, plain.shrinkage_, atol=1e-6)
    assert plain.score(rows[chosen], labels[chosen]) > 0.9


TOOLS = {
    "bagging": lambda model: BaggingClassifier(model, 4, random_state=0),
    "boosting": lambda model: AdaBoostClassifier(model, n_estimators=4, random_state=0),
    "calibration": lambda model: CalibratedClassifierCV(model, cv=2),
    "one against one": OneVsOneClassifier,
    "one against the rest": OneVsRestClassifier,
    "search": lambda model: GridSearchCV(model, {"shrinkage": ["predictive", 0.5]}, cv=2),
    "stacking": lambda model: StackingClassifier([("gaussians", model)], cv=2),
}


@pytest.mark.parametrize("tool", TOOLS)
@pytest.mark.parametrize("shrinkage", ["unbiased", "predictive"])
@both
def test_inside_scikit_learns_tools(kind, shrinkage, tool):
    assert TOOLS[tool](kind(shrinkage)).fit(X[::2], y[::2]).score(X[1::2], y[1::2]) > 0.9


@both
def test_self_training(kind):
    labels = np.where(np.arange(len(y)) % 6, -1, y)
    assert SelfTrainingClassifier(kind("predictive")).fit(X, labels).score(X, y) > 0.9


def test_lda_selects_and_reduces_features_as_scikit_learns_does():
    ours, theirs = StreamingLDA(0.0, ddof=0), LinearDiscriminantAnalysis(solver="eigen")
    assert_array_equal(*(RFE(model).fit(X, y).support_ for model in (ours, theirs)))
    found, expected = (model.fit(X, y).transform(X) for model in (ours, theirs))
    assert_allclose(found * np.sign(found[0] * expected[0]), expected, atol=1e-8)
    steps = make_pipeline(StreamingLDA(n_components=1), KNeighborsClassifier()).fit(X, y)
    assert steps[:1].get_feature_names_out().tolist() == ["streaminglda0"]
    with pytest.raises(ValueError, match="n_components must be"):
        StreamingLDA(n_components=0).fit(X, y)
