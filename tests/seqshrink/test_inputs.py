"""What the input says about itself: masks, column labels and types."""

import copy
import pickle

import dask.array as da
import numpy as np
import pandas as pd
import pytest

from seqshrink import ShrinkageCovariance, ShrinkageUpdater, StreamingLDA, StreamingQDA, load, save
from tests.seqshrink.reference import assert_close, assert_same_state, correlated

X, y = correlated(12, 4), np.arange(12) % 2
ROW_7 = np.arange(12) == 7
MASKED = np.ma.masked_array(X, np.outer(ROW_7, [0, 0, 1, 0]))
estimators = pytest.mark.parametrize("kind", [ShrinkageCovariance, StreamingQDA, StreamingLDA])
MASKED_FORMS = {
    "array": MASKED,
    "integers": MASKED.astype(int),
    "list of rows": list(MASKED),
    "Dask": da.from_array(MASKED, chunks=(5, 4)),
}


@estimators
@pytest.mark.parametrize("form", MASKED_FORMS)
def test_estimators_refuse_a_masked_value(kind, form):
    model = kind().fit(X, y)
    for method in (model.fit, model.partial_fit):
        with pytest.raises(ValueError, match=r"row 7 of X .* column 2 .*masked.*leave out"):
            method(MASKED_FORMS[form], y)
    with pytest.raises(ValueError, match=r"row 7 of X .*masked"):
        model.score(MASKED_FORMS[form], y)
    assert_same_state(model, kind().fit(X, y))


@pytest.mark.parametrize("form", MASKED_FORMS)
def test_the_updater_refuses_a_masked_value(form):
    updater = ShrinkageUpdater(4).update(X)
    for method in (updater.update, updater.score_and_update, updater.logpdf, updater.whiten):
        with pytest.raises(ValueError, match=r"row 7 of X .*masked"):
            method(MASKED_FORMS[form])
    with pytest.raises(ValueError, match="masked"):
        updater.solve(list(MASKED.T))


@estimators
@pytest.mark.parametrize("rows", [X, da.from_array(X, chunks=(5, 4))], ids=["array", "Dask"])
def test_masked_weights_and_labels_are_refused(kind, rows):
    with pytest.raises(ValueError, match=r"row 7 has sample_weight.*masked"):
        kind().fit(rows, y, sample_weight=np.ma.masked_array(np.ones(12), ROW_7))
    if kind is not ShrinkageCovariance:
        with pytest.raises(ValueError, match="row 7 of y is masked"):
            kind().fit(rows, np.ma.masked_array(y, ROW_7))


@estimators
def test_a_mask_that_hides_nothing_is_harmless(kind):
    given = (np.ma.masked_invalid(array) for array in (X, y, np.ones(12)))
    assert_same_state(kind().fit(*given), kind().fit(X, y))


@pytest.mark.parametrize("weights", [np.full(12, 1j), np.ones(12, "m8[s]"), ["heavy"] * 12])
def test_weights_must_be_real_numbers(weights):
    with pytest.raises(ValueError, match="sample_weight must hold real numbers"):
        ShrinkageUpdater(4).update(X, weights)


@estimators
@pytest.mark.parametrize(
    ("row", "wrap"), [([1, 2], list), ([1, 2, "x", 4], list), ([1, 2, "x", 4], pd.DataFrame)]
)
def test_a_ragged_row_or_text_is_named(kind, row, wrap):
    given, model = wrap([*X[:7].tolist(), row, *X[8:].tolist()]), kind().fit(X, y)
    for method in (model.fit, model.partial_fit, model.score):
        with pytest.raises(ValueError, match="row 7 of X is not 4 real numbers"):
            method(given, y)


@pytest.mark.parametrize("wrap", [np.asarray, pd.DataFrame])
def test_dates_are_not_read_as_numbers(wrap):
    dates = wrap(np.arange(8).reshape(4, 2).astype("M8[s]"))
    for learn in (ShrinkageCovariance().fit, ShrinkageUpdater(2).update):
        with pytest.raises(ValueError, match="real numbers"):
            learn(dates)


@pytest.mark.parametrize("labels", [list("abcd"), [0, 1, 2, 3]], ids=str)
def test_the_updater_refuses_columns_in_another_order(labels, tmp_path):
    frame = pd.DataFrame(X, columns=labels)
    swapped = frame.iloc[:, [0, 2, 1, 3]]
    first = ShrinkageUpdater(4).update(X).update(frame)
    save(first, tmp_path / "saved")
    twins = [load(tmp_path / "saved"), pickle.loads(pickle.dumps(first)), copy.copy(first)]
    for updater in (*twins, ShrinkageUpdater(4).merge(first)):
        for method in (updater.update, updater.score_and_update, updater.logpdf, updater.whiten):
            for given in (swapped, swapped.iloc[0]):
                with pytest.raises(ValueError, match=r"column 1 of X is .* first order"):
                    method(given)
        with pytest.raises(ValueError, match="column 1"):
            updater.solve(swapped.iloc[0])
        with pytest.raises(ValueError, match="column 1 of the other updater"):
            updater.merge(ShrinkageUpdater(4).update(swapped))
        assert_close(updater.logpdf(frame), first.logpdf(X))


def test_new_names_warn_and_shifted_numbers_do_not(recwarn):
    named = ShrinkageUpdater(4).update(pd.DataFrame(X, columns=list("abcd")))
    numbered = ShrinkageUpdater(4).update(pd.DataFrame(X, columns=[1, 2, 3, 4]))
    assert_close(numbered.logpdf(pd.DataFrame(X)), named.logpdf(pd.DataFrame(X)))
    assert not recwarn
    with pytest.warns(UserWarning, match="column 3 of X is 'e' where earlier rows had 'd'"):
        named.logpdf(pd.DataFrame(X, columns=list("abce")))


@estimators
@pytest.mark.parametrize("labels", [list("abcd"), [0, 1, 2, 3]], ids=str)
def test_estimators_refuse_columns_in_another_order(kind, labels, tmp_path):
    frame = pd.DataFrame(X, columns=labels)
    save(kind().fit(frame, y), tmp_path / "saved")
    model, swapped = load(tmp_path / "saved"), frame.iloc[:, ::-1]
    for method in (model.score, model.partial_fit):
        with pytest.raises(ValueError, match="order"):
            method(swapped, y)
    assert model.fit(swapped, y).score(swapped, y) == pytest.approx(kind().fit(X, y).score(X, y))


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ("a", r"row 0 of X is not 4 real numbers: column 3 \('last'\) holds 'a'"),
        (np.nan, r"row 0 of X holds NaN in column 3 \('last'\)"),
        (pd.Timestamp(0), "in column 'last': leave it out or make it the index"),
        (pd.Timedelta(0), "in column 'last': convert it to a unit of time"),
    ],
)
@estimators
def test_a_frames_bad_column_is_named(kind, values, message):
    frame = pd.DataFrame(X, columns=["a", "b", "c", "last"])
    model = kind().fit(frame, y)
    for method in (model.fit, model.partial_fit, model.score):
        with pytest.raises(ValueError, match=message):
            method(frame.assign(last=values), y)
