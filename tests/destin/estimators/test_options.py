"""Column names, size, verbose, class_weight and predict-only files."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.datasets import load_digits
from sklearn.metrics import balanced_accuracy_score
from sklearn.utils.class_weight import compute_class_weight

from destin import DestinClassifier, load
from destin.readouts import READOUTS, products
from tests.destin.tiny import classifier, saved_bytes, stripes, transformer

X, y = stripes(90)
FRAME = pd.DataFrame(X.reshape(90, -1)).add_prefix("pixel")
UNEVEN = np.minimum(y, np.arange(90) % 4)


def reloaded(model, folder, **options):
    model.save(folder / "model", **options)
    return load(folder / "model")


@pytest.mark.parametrize("start", ["fit", "partial_fit"])
@pytest.mark.parametrize("make", [transformer, classifier])
def test_other_columns_than_those_learned_are_refused(make, start, tmp_path):
    model = reloaded(getattr(make(), start)(FRAME, y), tmp_path)
    assert model.feature_names_in_.tolist() == FRAME.columns.tolist()
    assert_array_equal(model.transform(FRAME), model.transform(X))
    state = saved_bytes(model, tmp_path)
    for wrong, cause in (
        (FRAME[sorted(FRAME)], "same order"),
        (FRAME.rename(columns={"pixel3": "label"}), "unseen at fit time: label"),
    ):
        for call in (model.transform, lambda frame: model.partial_fit(frame, y)):
            with pytest.raises(ValueError, match=cause):
                call(wrong)
    assert saved_bytes(model, tmp_path) == state
    with pytest.warns(UserWarning, match="read by position"):
        assert_array_equal(model.transform(FRAME.add_prefix("my ")), model.transform(X))
    assert not hasattr(model.fit(X, y), "feature_names_in_")


def test_unlabelled_images_and_score_check_their_columns_too():
    with pytest.raises(ValueError, match="same order"):
        classifier().fit(FRAME, y, unlabelled=FRAME[sorted(FRAME)])
    with pytest.raises(ValueError, match="same order"):
        classifier().fit(FRAME, y).score(FRAME[sorted(FRAME)], y)


@pytest.mark.parametrize("size", [8, (8, 8)])
def test_size_brings_any_images_to_one_size(size, tmp_path):
    doubled = X.repeat(2, axis=1).repeat(2, axis=2)
    model = reloaded(classifier(size=size).fit(doubled, y), tmp_path)
    assert (model.size, model.n_features_in_) == (size, 64)
    assert model.score([*doubled[:45], *X[45:]], y) > 0.9


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "change", [{"covariance": "diagonal"}, {"class_weight": {0: 2.0}}], ids=str
)
def test_a_setting_that_comes_too_late_is_named(change, tmp_path):
    for model in (classifier().partial_fit(X, y), reloaded(classifier().fit(X, y), tmp_path)):
        model.partial_fit(X[:5], y[:5]).set_params(**change)
        with pytest.warns(UserWarning, match=f"{next(iter(change))} was changed"):
            model.partial_fit(X[:5], y[:5])
        model.fit(X, y).partial_fit(X[:5], y[:5])


def test_verbose_shows_progress_and_changes_nothing(capsys):
    quiet = classifier().fit(X, y).partial_fit(X, y).predict_proba(X)
    assert capsys.readouterr() == ("", "")
    model = classifier(verbose=True).fit(X, y).partial_fit(X, y)
    assert_array_equal(model.predict_proba(X), quiet)
    out, err = capsys.readouterr()
    assert not out and "Learning the hierarchy" in err and "Reading the images" in err


@pytest.mark.parametrize("readout", READOUTS)
@pytest.mark.parametrize("class_weight", ["balanced", {0: 0.2, 2: 5}, {1: 0}], ids=str)
def test_class_weights_are_scikit_learns_and_multiply_the_priors(readout, class_weight, tmp_path):
    def streamed(**settings):
        model = classifier(readout=readout, **settings).fit(X[:60], UNEVEN[:60])
        return model.partial_fit(X[60:], UNEVEN[60:])

    weights = compute_class_weight(class_weight, classes=np.arange(3), y=UNEVEN)
    expected = streamed().predict_proba(X) * weights
    model = reloaded(streamed(class_weight=class_weight), tmp_path)
    assert_allclose(model.predict_proba(X), expected / expected.sum(axis=1)[:, None], atol=1e-9)
    assert clone(model).class_weight == class_weight


def test_balanced_weights_find_rare_classes():
    images, labels = load_digits(return_X_y=True)
    kept = np.flatnonzero((labels[:1000] < 5) | (np.arange(1000) < 40))
    model = DestinClassifier("small", landmarks=100, max_images=200)
    plain, balanced = (
        balanced_accuracy_score(
            labels[1000:1400],
            model.set_params(class_weight=weight)
            .fit(images[kept], labels[kept])
            .predict(images[1000:1400]),
        )
        for weight in (None, "balanced")
    )
    assert balanced > plain + 0.02


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"class_weight": "even"}, "class_weight must be"),
        ({"class_weight": [1, 2, 3]}, "class_weight must be"),
        ({"class_weight": {0: -1}}, "class_weight must be"),
        ({"class_weight": {0: np.nan}}, "class_weight must be"),
        ({"class_weight": {"1": 2}}, r"names \['1'\], which are not among"),
        ({"class_weight": dict.fromkeys(range(3), 0)}, "every class a weight of 0"),
        ({"readout": "svm"}, "readout must be one of 'ridge'"),
        ({"size": 0}, "size must be"),
    ],
    ids=str,
)
def test_wrong_settings_are_named(settings, message):
    with pytest.raises(ValueError, match=message):
        classifier(**settings).fit(X, y)


@pytest.mark.parametrize("readout", READOUTS)
def test_a_predict_only_file_predicts_alike_and_refuses_to_learn(readout, tmp_path):
    model = classifier(readout=readout).partial_fit(X, y)
    small = reloaded(model, tmp_path, predict_only=True)
    assert len(saved_bytes(small, tmp_path)) < len(saved_bytes(model, tmp_path)) * 0.7
    with pytest.raises(ValueError, match="for prediction only"):
        small.partial_fit(X, y)
    assert_array_equal(small.predict_proba(X), model.predict_proba(X))
    assert hasattr(small, "score_samples") == READOUTS[readout].knows_familiarity


def test_the_product_is_blind_to_order_whatever_blas_does(monkeypatch):
    monkeypatch.setattr(products, "_rounds_rows_alike", lambda: False)
    rng = np.random.default_rng(0)
    rows, matrix = rng.random((50, 300), np.float32), rng.random((300, 30), np.float32)
    found = products.product(rows, matrix)
    assert_allclose(found, rows.astype(float) @ matrix.astype(float), rtol=2e-6)
    assert_array_equal(products.product(rows[::-1], matrix), found[::-1])
