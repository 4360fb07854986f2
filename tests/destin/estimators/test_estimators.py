"""The two estimators as a scikit-learn user meets them."""

import pickle
import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from threadpoolctl import threadpool_limits

from destin import LayerSpec, load
from destin.hierarchy import network
from destin.hierarchy.node import Node
from destin.training import steps as training
from tests.destin.tiny import LAYERS, classifier, saved_bytes, stripes, transformer

X, y = stripes(150)
X_NEW, Y_NEW = stripes(60, seed=1)
both = pytest.mark.parametrize("make", [transformer, classifier])


@pytest.fixture
def short_rounds(monkeypatch):
    monkeypatch.setattr(network, "ROUND_IMAGES", 25)


@pytest.mark.parametrize(
    ("covariance", "inverse"),
    [
        *((name, "exact") for name in ("shrinkage", "diagonal", "sample", "kmeans")),
        *((name, rule) for name in ("shrinkage", "sample") for rule in ("approx1", "approx2")),
    ],
)
def test_every_kind_of_node_learns_and_is_saved(covariance, inverse, short_rounds, tmp_path):
    model = classifier(covariance=covariance, inverse=inverse).fit(X, y)
    assert model.score(X_NEW, Y_NEW) > 0.9
    model.save(tmp_path / "model")
    assert_array_equal(load(tmp_path / "model").predict_proba(X_NEW), model.predict_proba(X_NEW))


def test_full_covariances_describe_stripes_better():
    layers = [LayerSpec(2, size=3, components=None, ridge=0.01)]
    full, diagonal = (
        transformer(layers=layers, covariance=name).fit(X).patch_log_likelihood(X_NEW)
        for name in ("shrinkage", "diagonal")
    )
    assert full > diagonal + 1


def test_a_pipeline_in_a_grid_search():
    pipeline = make_pipeline(transformer(), StandardScaler(), LogisticRegression())
    grid = {"destin__layers": [LAYERS[:1], [{"centroids": np.int64(3), "size": 3}]]}
    search = GridSearchCV(pipeline, grid, cv=2, error_score="raise").fit(X, y)
    assert search.score(X_NEW, Y_NEW) > 0.9


def test_features_have_names():
    frame = transformer().set_output(transform="pandas").fit_transform(X)
    assert frame.shape == (150, 4 * 4 + 3 * 4)
    assert frame.columns[-1] == "destin27"


@both
def test_the_seed_alone_decides_the_model(make, short_rounds, tmp_path):
    model = make().fit(X, y)
    expected = saved_bytes(model, tmp_path)
    assert saved_bytes(clone(model).fit(X_NEW, Y_NEW).fit(X, y), tmp_path) == expected
    assert saved_bytes(pickle.loads(pickle.dumps(model)), tmp_path) == expected
    assert not np.allclose(make(random_state=1).fit(X, y).transform(X), model.transform(X))
    with threadpool_limits(2):
        assert_array_equal(make().fit(X, y).transform(X), model.transform(X))


def test_labels_do_not_reach_the_hierarchy():
    expected = transformer(max_images=60).fit(X).transform(X_NEW)
    assert_array_equal(classifier().fit(X, y).transform(X_NEW), expected)


def test_unlabelled_images_teach_the_hierarchy():
    model = classifier().fit(X[:15], y[:15], unlabelled=X[15:])
    assert_array_equal(model.transform(X_NEW), classifier().fit(X, y).transform(X_NEW))
    assert model.score(X_NEW, Y_NEW) > 0.9
    with pytest.raises(ValueError, match="expected"):
        model.fit(X, y, unlabelled=X[:, :5])


@pytest.mark.parametrize(
    "names", [["b", "a", "é<"], [7, -1, 3], [True, False, False], [2.0, 0.0, 1.0]], ids=str
)
@pytest.mark.parametrize("wrap", [np.array, list, pd.Series, pd.Categorical])
def test_labels_come_back_as_they_went_in(names, wrap, tmp_path):
    names = np.array(names)
    classifier().fit(X[:45], wrap(names[y[:45]].tolist())).save(tmp_path / "model")
    found = load(tmp_path / "model").predict(X_NEW)
    assert found.dtype == names.dtype
    assert np.mean(found == names[Y_NEW]) > 0.9


@both
@pytest.mark.parametrize("size", [1, 7, 64])
def test_the_batch_size_makes_no_difference(make, size, short_rounds, tmp_path):
    model = make()
    for start in range(0, 140, size):
        rows = slice(start, min(start + size, 140))
        model.partial_fit(X[rows], y[rows])
        if start % 32 == 0:
            model.transform(X[:1])  # nor does looking at the model on the way
    expected = make().partial_fit(X[:140], y[:140])
    assert saved_bytes(model, tmp_path) == saved_bytes(expected, tmp_path)


def test_a_class_may_come_late_and_none_is_forgotten(short_rounds):
    names = np.array(["c", "a", "b"])
    model = classifier().fit(X[y == 0], names[y[y == 0]], unlabelled=X)
    for label in (1, 2):
        model.partial_fit(X[y == label], names[y[y == label]])
    assert model.classes_.tolist() == ["a", "b", "c"]
    assert model.score(X_NEW, names[Y_NEW]) > 0.9


@pytest.mark.filterwarnings("error")
def test_classes_may_be_announced():
    model = classifier().partial_fit(X, y, classes=np.arange(40))
    assert model.predict_proba(X_NEW).shape == (60, 40)
    assert model.score(X_NEW, Y_NEW) > 0.9


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "shape",
    [(1, 1), (1, 9), (9, 1), (2, 2, 3), (5, 12), (12, 7, 3), (6, 6, 5), (150, 210)],
    ids=str,
)
def test_images_of_any_size(shape):
    images, labels = stripes(12, shape)
    model = classifier().fit(images, labels)
    assert_allclose(model.predict_proba(images).sum(axis=1), 1)
    assert min(shape[:2]) < 5 or model.score(images, labels) > 0.9


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("covariance", ["shrinkage", "diagonal", "sample"])
@pytest.mark.parametrize(
    ("images", "labels"),
    [
        pytest.param(0 * X[:9], y[:9], id="blank"),
        pytest.param(0 * X[:9] + 77, y[:9], id="constant"),
        pytest.param(0 * X[:9] + 77 * y[:9, None, None], y[:9], id="flat"),
        pytest.param(X[[0] * 9], y[:9], id="identical"),
        pytest.param(X[:1], y[:1], id="one image"),
        pytest.param(X[:9], 0 * y[:9], id="one class"),
        pytest.param(X[:9] * 1e-14, y[:9], id="faint"),
        pytest.param(X[:9] * 1e12, y[:9], id="bright"),
    ],
)
def test_degenerate_images_give_finite_answers(images, labels, covariance, tmp_path):
    classifier(covariance=covariance).fit(images, labels).save(tmp_path / "model")
    model = load(tmp_path / "model")
    warnings.filterwarnings("ignore", "The images are far")
    for batch in (images, X_NEW, 0 * X_NEW):
        assert np.isfinite(model.transform(batch)).all()
        assert_allclose(model.predict_proba(batch).sum(axis=1), 1)


def test_a_blank_start_of_a_stream_leaves_no_trace(short_rounds):
    model = transformer().partial_fit(0 * X[:25]).partial_fit(X)
    assert_array_equal(model.transform(X_NEW), transformer().partial_fit(X).transform(X_NEW))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"preset": "huge"}, "preset must be one of"),
        ({"covariance": "full"}, "covariance must be one of"),
        ({"covariance": "diagonal", "inverse": "approx1"}, "needs a full covariance"),
        ({"layers": []}, "number of layers"),
        ({"layers": [{"centroids": 3, "colour": 1}]}, "colour"),
        ({"layers": [{"centroids": 0}]}, "centroids must be"),
        ({"layers": [LayerSpec(4000, size=1)]}, "read-out would have"),
        ({"layers": [LayerSpec(2, size=3, spacing=250)]}, "layer 1 would read mostly zeros"),
        ({"max_images": 0}, "max_images must be"),
        ({"landmarks": 2.5}, "landmarks must be"),
    ],
    ids=str,
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(ValueError, match=message):
        classifier(**settings).fit(X, y)


def test_the_limit_on_classes_counts_earlier_batches(monkeypatch):
    monkeypatch.setattr(training, "MAX_CLASSES", 4)
    with pytest.raises(ValueError, match="6 classes"):
        classifier().partial_fit(X, y).partial_fit(X, y + 3)


@pytest.mark.parametrize("method", ["fit", "partial_fit"])
def test_bad_input_leaves_the_classifier_as_it_was(method, tmp_path):
    model = classifier().partial_fit(X[:70], y[:70])
    before, spoiled = saved_bytes(model, tmp_path), X.astype(float)
    spoiled[140, 2, 2] = np.nan
    calls = [
        ((spoiled, y + 5), "image 140"),
        ((X, y[1:]), "149 labels"),
        ((X, y / 7), "continuous"),
    ]
    if method == "partial_fit":
        calls += [((X[:, :5], y), "expected"), ((X, y.astype(str)), "do not mix")]
        calls += [((X, y, [0, 1, 9]), "not in classes"), ((X[:1] * 1e30, y[:1]), "too large")]
    for arguments, message in calls:
        with pytest.raises(ValueError, match=message):
            getattr(model, method)(*arguments)
    assert saved_bytes(model, tmp_path) == before
    assert model.classes_.tolist() == [0, 1, 2]


@both
@pytest.mark.parametrize("method", ["fit", "partial_fit"])
def test_an_interruption_leaves_it_as_it_was(make, method, short_rounds, monkeypatch, tmp_path):
    model = make().partial_fit(X[:30], y[:30])
    before, learned, calls = saved_bytes(model, tmp_path), Node.learned, []
    last = 3 if (make, method) == (transformer, "partial_fit") else 12

    def interrupted(*arguments):
        calls.append(learned(*arguments))
        if len(calls) > last:
            raise KeyboardInterrupt
        return calls[-1]

    monkeypatch.setattr(Node, "learned", interrupted)
    with pytest.raises(KeyboardInterrupt):
        getattr(model, method)(X, y + 5)
    assert saved_bytes(model, tmp_path) == before


@both
def test_memory_does_not_grow_with_the_stream(make):
    (images, labels), model = stripes(500), make()

    def peak(batches):
        tracemalloc.reset_peak()
        for _ in range(batches):
            model.partial_fit(images, labels)
        return tracemalloc.get_traced_memory()[1]

    model.partial_fit(images, labels)
    tracemalloc.start()
    try:
        with threadpool_limits(1):
            early, late = peak(3), peak(20)
    finally:
        tracemalloc.stop()
    assert late - early < images.nbytes * 4  # less than one batch as floats
