"""The streams that users bring, for the mixture and the detector alike."""

import pickle

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import NotFittedError
from sklearn.utils.estimator_checks import check_estimator

from seqshrink import StreamingDetector, StreamingMixture
from tests.seqshrink.mixture.streams import blobs, both, fed, normal, shapes

X, NEW = blobs(150)[0], blobs(40, seed=1)[0]
Z = normal(60)
DEGENERATE = {
    "one row": Z[:1],
    "two rows": Z[:2],
    "identical rows": np.tile(Z[0], (30, 1)),
    "a constant column": np.c_[Z, np.full(60, 0.1)],
    "collinear columns": np.c_[Z, 2 * Z[:, 0], Z[:, 0] + Z[:, 1]],
    "binary columns": 1.0 * (Z > 1),
    "one column": Z[:, :1],
    "few wide rows": normal(5, 300),
    "a huge row among tiny ones": np.r_[Z * 1e-60, [[1e59, 0, 0]]],
}


@both
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
def test_scikit_learns_checks(kind):
    check_estimator(kind())


@both
@shapes
@pytest.mark.parametrize("case", DEGENERATE)
@pytest.mark.filterwarnings("error")
def test_degenerate_rows_give_positive_definite_estimates_and_finite_scores(kind, covariance, case):
    rows = DEGENERATE[case]
    model = fed(kind(covariance=covariance, screen=False), rows, 29)
    for estimate in model.covariances_:
        np.linalg.cholesky(estimate if estimate.ndim == 2 else np.diag(estimate))
    own, far = model.score_samples([rows[0], rows[0] + 1e6])
    assert np.isfinite([own, far]).all()
    assert own > far


@both
def test_no_rows_are_a_clear_error(kind):
    with pytest.raises(NotFittedError):
        kind().score_samples(X)
    with pytest.raises(ValueError, match="0 sample"):
        kind().fit(X[:0])
    with pytest.raises(ValueError, match="every sample_weight is zero"):
        kind().fit(X, sample_weight=np.zeros(150))


@both
def test_any_type_and_layout_gives_the_float64_answer(kind):
    whole = np.round(4 * X + 40)
    expected = kind().fit(whole).score_samples(whole)
    frozen = whole.copy()
    frozen.flags.writeable = False
    strided = np.repeat(whole, 2, axis=1)[:, ::2]
    typed = [whole.astype(dtype) for dtype in (np.float32, np.uint8, int)]
    for rows in [*typed, np.asfortranarray(whole), frozen, strided, pd.DataFrame(whole)]:
        assert_array_equal(kind().fit(rows).score_samples(rows), expected)
        assert_array_equal(rows, np.round(4 * X + 40))


@both
def test_the_model_keeps_no_view_of_the_callers_rows(kind):
    rows = X.copy()
    model = kind().fit(rows)
    getattr(model, "score_and_update", model.partial_fit)(rows[:5])
    before = pickle.dumps(model)
    rows[:] = 0
    assert pickle.dumps(model) == before


@both
@shapes
@pytest.mark.parametrize("shift, scale", [(1e8, 1), (0, 1e-12), (0, 1e12), (0, [1e9, 1e-6, -1, 3])])
def test_origin_and_units_change_nothing(kind, covariance, shift, scale):
    expected = fed(kind(covariance=covariance), X, 70).score_samples(NEW)
    if kind is StreamingMixture:
        expected -= np.log(np.abs(scale * np.ones(4))).sum()
    moved = fed(kind(covariance=covariance), X * scale + shift, 70)
    assert_allclose(moved.score_samples(NEW * scale + shift), expected, atol=1e-5)


@both
def test_a_weight_repeats_its_row(kind):
    counts = np.random.default_rng(0).integers(0, 4, 150)
    weighted, repeated = kind().fit(X, sample_weight=counts), kind().fit(X.repeat(counts, 0))
    assert_allclose(weighted.score_samples(NEW), repeated.score_samples(NEW), atol=1e-8)


@both
def test_rows_without_weight_teach_nothing(kind):
    model = kind(forgetting=0.9).fit(X)
    means = model.weights_ @ model.means_
    model.partial_fit(np.tile(NEW, (300, 1)) + 50, sample_weight=0)
    assert_allclose(model.weights_ @ model.means_, means)
    assert np.isfinite(model.partial_fit(NEW).score_samples(X)).all()


@pytest.mark.parametrize(
    "kind, method",
    [
        (StreamingMixture, "partial_fit"),
        (StreamingMixture, "fit"),
        (StreamingDetector, "partial_fit"),
        (StreamingDetector, "score_and_update"),
    ],
)
def test_a_bad_row_is_named_and_nothing_changes(kind, method):
    model = kind().fit(X)
    before, call, last = pickle.dumps(model), getattr(model, method), np.arange(40) == 39
    for value in np.nan, np.inf, 1e200:
        with pytest.raises(ValueError, match="row 39"):
            call(np.where(last[:, None], value, NEW))
    with pytest.raises(ValueError, match="row 39"):
        call(np.ma.masked_array(NEW, np.tile(last[:, None], 4)))
    with pytest.raises(ValueError, match="row 39"):
        call(NEW, sample_weight=1 - 2.0 * last)
    with pytest.raises(ValueError, match="row 39"):
        call([*NEW[:39].tolist(), [1.0, 2.0]])
    if method != "fit":
        with pytest.raises(ValueError, match="3 features"):
            call(NEW[:, :3])
    assert pickle.dumps(model) == before


@both
def test_columns_must_keep_their_order(kind):
    frame = pd.DataFrame(X, columns=list("abcd"))
    model = kind().fit(frame)
    for method in "partial_fit", "predict", "score_and_update", "explain":
        with pytest.raises(ValueError, match="order"):
            getattr(model, method, model.score_samples)(frame[list("bacd")])


@pytest.mark.parametrize(
    "name, value",
    [
        ("n_components", 0),
        ("n_components", "many"),
        ("covariance", "full"),
        ("max_components", 2.5),
        ("forgetting", 0),
        ("false_alarm_rate", 5),
        ("patience", -1),
    ],
)
def test_a_bad_setting_is_named(name, value):
    with pytest.raises(ValueError, match=f"{name} must be"):
        StreamingDetector(**{name: value}).fit(X)


def test_a_setting_that_cannot_change_midway_is_refused():
    with pytest.raises(ValueError, match=r"covariance is 'diagonal'.*call fit"):
        StreamingMixture().fit(X).set_params(covariance="diagonal").partial_fit(X)


def test_rows_too_wide_for_a_matrix_are_sent_to_the_diagonal():
    rows = normal(4, 30_000)
    with pytest.raises(MemoryError, match="covariance='diagonal'"):
        StreamingDetector().fit(rows)
    assert np.isfinite(StreamingDetector(covariance="diagonal").fit(rows).score_samples(rows)).all()


def test_a_million_rows_with_long_tails_do_not_drift_from_the_batch_answer():
    rows = np.random.default_rng(0).standard_t(3, (1_000_000, 2)) @ [[1, 0.5], [0, 1]] + 1e8
    mixture = fed(StreamingMixture(1), rows, 100_000)
    assert_allclose(mixture.means_[0] - 1e8, (rows - 1e8).mean(axis=0), atol=1e-7)
    assert_allclose(mixture.covariances_[0], np.cov(rows.T - 1e8), rtol=1e-4)


@pytest.mark.parametrize("n_components", [1, "auto"])
def test_an_outlier_is_forgotten(n_components):
    rows = normal(1600)
    clean = fed(StreamingMixture(n_components, forgetting=0.95, screen=False), rows, 100)
    rows[150] = 1e9
    mixture = StreamingMixture(n_components, forgetting=0.95, screen=False)
    for part in np.split(rows, 16):
        np.linalg.cholesky(mixture.partial_fit(part).covariances_)
    assert_allclose(mixture.score_samples(Z), clean.score_samples(Z), atol=1e-6)


@both
def test_a_stream_ten_times_as_long_takes_the_same_memory(kind):
    rows = blobs(25_000)[0]
    short, long = (
        len(pickle.dumps(kind(n_components=3).fit(part))) for part in (rows[:2500], rows)
    )
    assert long < 1.05 * short


@both
def test_a_dask_array_is_learned_block_by_block(kind):
    weights = np.arange(150) % 3
    expected = kind()
    for part in np.split(np.arange(150), 3):
        expected.partial_fit(X[part], sample_weight=weights[part])
    model = kind().fit(da.from_array(X, chunks=(50, 2)), sample_weight=weights)
    assert_array_equal(model.score_samples(NEW), expected.score_samples(NEW))
    spoiled = np.where(np.arange(150)[:, None] == 120, np.nan, X)
    with pytest.raises(ValueError, match="row 120"):
        model.partial_fit(da.from_array(spoiled, chunks=50))
    assert_array_equal(model.score_samples(NEW), expected.score_samples(NEW))
    lazy = da.from_array(X, chunks=50)
    assert model.partial_fit(lazy[lazy[:, 0] > 1e9]).n_components_ == expected.n_components_
