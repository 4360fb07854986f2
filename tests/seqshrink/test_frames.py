"""pandas, Polars and Arrow are read alike, and `impute` fills in what they lack."""

import datetime

import numpy as np
import pandas as pd
import pytest

import seqshrink
from seqshrink import ShrinkageUpdater, StreamingDetector
from tests.seqshrink.reference import assert_close, correlated

X, y = correlated(120, 3), np.arange(120) % 2
COLUMNS = dict(zip("abc", X.T, strict=True))
ESTIMATORS = ["ShrinkageCovariance", "StreamingQDA", "StreamingLDA", "StreamingMixture"]
ESTIMATORS += ["StreamingDetector"]


@pytest.fixture(params=["pandas.DataFrame", "polars.DataFrame", "pyarrow.table"])
def frame(request):
    library, maker = request.param.split(".")
    return getattr(pytest.importorskip(library), maker)


def names(table):
    return list(getattr(table, "column_names", table.columns))


@pytest.mark.parametrize("name", ESTIMATORS)
def test_a_frame_is_its_array_with_names(name, frame):
    kind = getattr(seqshrink, name)
    method = "predict_proba" if hasattr(kind, "predict_proba") else "score_samples"
    model = kind().fit(frame(COLUMNS), y)
    assert list(model.feature_names_in_) == list("abc")
    assert_close(getattr(model, method)(frame(COLUMNS)), getattr(kind().fit(X, y), method)(X))
    with pytest.raises(ValueError, match="order"):
        getattr(model, method)(frame({name: COLUMNS[name] for name in "bac"}))


@pytest.mark.parametrize(
    "value", [datetime.datetime(2020, 1, 1), datetime.date(2020, 1, 1), datetime.timedelta(1)]
)
def test_a_column_of_times_is_refused_by_name(frame, value):
    table = frame({"a": X[:, 0], "when": [value] * 120, "c": X[:, 2]})
    updater = ShrinkageUpdater(3).update(X)
    for method in (updater.update, updater.logpdf, updater.impute):
        with pytest.raises(ValueError, match="'when'"):
            method(table)
    for name in ESTIMATORS:
        with pytest.raises(ValueError, match="'when'"):
            getattr(seqshrink, name)().fit(table, y)


def test_frames_come_back_as_frames(frame):
    table = frame({"a": [1.0, None], "b": [None, 2], "c": [0.5, 0.25]})
    updater = ShrinkageUpdater(3).update(frame(COLUMNS))
    filled = updater.impute(table)
    assert_close(np.asarray(filled), updater.impute([[1, np.nan, 0.5], [np.nan, 2, 0.25]]))
    for result in (filled, StreamingDetector().fit(frame(COLUMNS)).explain(filled)):
        assert type(result) is type(table) and names(result) == list("abc")
    with pytest.raises(ValueError, match=r"row 0 of X holds NaN in column 1 \('b'\)"):
        updater.update(table)


def test_pandas_keeps_its_index_and_may_use_na():
    table = pd.DataFrame({"a": [1, None], "b": [2, 3], "c": [None, 1]}, [7, 9], dtype="Int64")
    updater = ShrinkageUpdater(3).update(X)
    filled = updater.impute(table)
    assert list(filled.index) == [7, 9] and filled.notna().all(axis=None)
    assert_close(updater.impute(table.loc[9])["a"], filled.loc[9, "a"])


def test_a_record_batch_is_read_and_a_lazy_frame_is_refused():
    arrow, polars = pytest.importorskip("pyarrow"), pytest.importorskip("polars")
    assert_close(ShrinkageUpdater(3).update(arrow.record_batch(COLUMNS)).mean, X.mean(axis=0))
    with pytest.raises(TypeError, match="collect"):
        ShrinkageUpdater(3).update(polars.LazyFrame(COLUMNS))


@pytest.mark.parametrize(
    ("n", "p", "settings"),
    [
        (50, 6, {}),
        (50, 6, {"target": "diagonal", "window": 20}),
        (50, 6, {"shrinkage": "nonlinear"}),
        (50, 6, {"inverse": "exact", "forgetting": 0.9}),
        (10, 520, {}),
    ],
    ids=str,
)
def test_impute_gives_the_conditional_mean(n, p, settings):
    rows = correlated(n + 8, p)
    updater = ShrinkageUpdater(p, **settings).update(rows[:n])
    missing = np.random.default_rng(0).random((8, p)) < np.linspace(0, 1, 8)[:, None]
    given, expected = np.where(missing, np.nan, rows[n:]), rows[n:].copy()
    mean, covariance = updater.mean, updater.covariance
    for row, lost in zip(expected, missing, strict=True):
        slopes = np.linalg.solve(covariance[~lost][:, ~lost], (row - mean)[~lost])
        row[lost] = mean[lost] + covariance[lost][:, ~lost] @ slopes
    filled = updater.impute(given)
    assert_close(filled, expected)
    assert (filled == given)[~missing].all() and np.isnan(given[missing]).all()
    assert_close(updater.impute(given[3]), expected[3])
    assert_close(updater.impute(np.ma.masked_array(rows[n:], missing)), expected)


def test_impute_refuses_infinity_and_needs_an_estimate():
    with pytest.raises(ValueError, match="row 1 of X holds inf"):
        ShrinkageUpdater(3).update(X).impute([[np.nan, 0, 0], [0, np.inf, 0]])
    with pytest.raises(ValueError, match="no estimate yet"):
        ShrinkageUpdater(3).impute([np.nan, 0, 0])
