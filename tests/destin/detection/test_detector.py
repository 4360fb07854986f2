import copy
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from sklearn.base import clone, is_outlier_detector
from sklearn.exceptions import NotFittedError
from sklearn.metrics import roc_auc_score
from threadpoolctl import threadpool_limits

from destin import DestinClassifier, DestinDetector, load
from destin.detection import learning
from tests.destin.detection.parts import detector, fitted, marked, rings, write


def test_it_finds_and_locates_marks():
    images, masks = marked(10)
    assert (fitted().predict(images) == -1).all()
    assert roc_auc_score(masks.ravel(), fitted().anomaly_map(images).ravel()) > 0.85


def test_it_follows_scikit_learns_conventions():
    model, X = fitted(), np.concatenate([rings(4, 5), marked(2)[0]])
    assert is_outlier_detector(model) and clone(model).get_params() == model.get_params()
    assert_array_equal(model.decision_function(X), model.score_samples(X) - model.offset_)
    assert_array_equal(model.predict(X), np.where(model.decision_function(X) < 0, -1, 1))
    assert_array_equal(model.score_samples(X[::-1])[::-1][:3], model.score_samples(X[:3]))
    for method in ("predict", "score_samples", "anomaly_map", "save"):
        with pytest.raises(NotFittedError):
            getattr(DestinDetector(), method)(X)


def test_false_alarms_stay_near_the_rate_which_can_change_later():
    model = copy.copy(fitted())
    scores = model.score_samples(rings(100, 7))
    assert (scores < model.offset_).mean() <= 0.15
    assert 0.15 < (scores < model.set_params(false_alarm_rate=0.5).offset_).mean() <= 0.6
    with pytest.warns(UserWarning, match="needs 999 held-out scores, and there are 30"):
        assert model.set_params(false_alarm_rate=0.001).offset_ == model.held_out_scores_.min()


def test_few_images_are_enough_and_the_rate_that_can_be_had_is_said():
    for count, message in [(3, "expect up to 25%"), (2, "up to 33%"), (1, "threshold is a guess")]:
        with pytest.warns(UserWarning, match=f"Too few good images .*{message}"):
            model = detector().fit(rings(count))
        assert model.score_samples(marked(4)[0]).max() < model.score_samples(rings(4, 8)).min()
    model.partial_fit(rings(12, 3))
    assert len(model.held_out_scores_) == 12 and not model.notes()
    assert (model.predict(marked(4)[0]) == -1).all()


def test_one_colour_image_is_not_read_as_a_stack_of_grey_ones():
    images = np.stack([rings(20, seed) for seed in range(3)], axis=3)
    model, picture = detector().fit(images), np.tile(images[0], (2, 2, 1))
    classifier = DestinClassifier("small", size=8).fit(images, np.arange(20) % 2)
    for method in (model.predict, model.anomaly_map, model.partial_fit, classifier.predict):
        for single in (picture, picture[..., :1], picture.transpose(2, 0, 1)):
            with pytest.raises(ValueError, match=r"one image with its channels.*X\[None\]"):
                method(single)
    with pytest.raises(ValueError, match="one image"):
        detector().fit(picture)
    assert model.n_samples_seen_ == 20
    assert len(model.predict(picture[None])) == 1 and len(model.predict(list(rings(3)))) == 3


@pytest.mark.filterwarnings("ignore:.*picked false")
def test_added_false_alarms_are_learned_and_do_not_push_the_threshold_up():
    stamped = rings(14, 3)
    stamped[:, 14:18, 14:18] -= 50
    model = copy.copy(fitted())
    assert (model.predict(stamped) == -1).all()
    model.partial_fit(stamped[:8])
    assert (model.predict(stamped[8:]) == 1).mean() > 0.6
    assert (model.predict(marked(6)[0]) == -1).all()
    assert model.n_samples_seen_ == 38 and len(model.held_out_scores_) == 30
    assert model.offset_ != fitted().offset_


def test_batches_teach_the_same_nodes_however_they_are_cut(monkeypatch):
    X, whole, cut = rings(9, 4), copy.copy(fitted()), copy.copy(fitted())
    cut.partial_fit(X[8:]).partial_fit(X[:8])
    monkeypatch.setattr(learning, "MOST_ROWS", 4)  # the other five are learned without a score
    whole.partial_fit(X)
    assert (len(cut.held_out_scores_), len(whole.held_out_scores_)) == (39, 34)
    for one, other in zip(whole._model.scorers, cut._model.scorers, strict=True):
        assert_allclose(one.placed.means, other.placed.means, atol=1e-5)
        assert_allclose(one.placed.whiteners, other.placed.whiteners, rtol=1e-3, atol=1e-4)


def test_threads_do_not_change_the_result_and_scoring_changes_nothing():
    with threadpool_limits(3):
        model = detector().fit(rings(30))
        before, scores = pickle.dumps(model), model.score_samples(rings(3, 9))
    assert_array_equal(scores, fitted().score_samples(rings(3, 9)))
    assert pickle.dumps(model) == before


def test_every_form_of_an_image_gets_the_same_map(tmp_path):
    X = marked(2, shape=(50, 70))[0]
    wanted = fitted().anomaly_map(X)
    assert wanted.shape == (2, 50, 70)
    paths = sorted(write(tmp_path, X).iterdir())
    forms = [X / 255, list(X), X[..., None].repeat(3, 3), X.astype("u2") * 257, paths]
    for form in [*forms, [Image.fromarray(image) for image in X]]:
        assert_allclose(fitted().anomaly_map(form), wanted, rtol=0.05, atol=1)
    assert fitted().anomaly_map([X[0], rings(1)[0]]).shape == (2, 32, 32)


def test_the_working_size_keeps_the_usual_proportions():
    X = [rings(1, seed, (100 + seed, 25))[0] for seed in range(9)]
    assert detector().fit(X)._model.state.format.shape == (64, 16, 1)


def test_exposure_is_no_defect_but_a_colour_is():
    X = rings(22)[..., None] * np.array([1.0, 0.8, 0.6]) / 255
    model, tinted = detector().fit(X[:20]), X[20:].copy()
    tinted[:, 8:16, 8:16] = tinted[:, 8:16, 8:16, ::-1]
    assert_allclose(model.score_samples(0.7 * X[20:]), model.score_samples(X[20:]), atol=0.01)
    assert (model.predict(tinted) == -1).all()


@pytest.mark.filterwarnings("ignore:Too few", "ignore:.*copies")
@pytest.mark.parametrize("level", [0, 200])
def test_blank_images_give_a_working_detector(level):
    X = np.full((10, 32, 32), level, np.uint8)
    model = detector().fit(X)
    assert model.predict(np.stack([X[0], rings(1)[0]])).tolist() == [1, -1]


@pytest.mark.parametrize("covariance", ["diagonal", "sample", "kmeans"])
def test_the_baselines_work_even_on_standardised_values(covariance):
    model = detector(covariance=covariance).fit((rings(10) - 150.0) / 30)
    assert (model.predict((marked(3)[0] - 150.0) / 30) == -1).all()


@pytest.mark.parametrize(
    "settings",
    [{"size": 8}, {"size": 64.0}, {"covariance": "full"}, {"backbone": 3}, {"align": "any"}]
    + [{"false_alarm_rate": rate} for rate in (0, 5, float("nan"), "0.1")],
)
def test_a_bad_setting_is_named(settings):
    with pytest.raises(ValueError, match=f"{next(iter(settings))} must be"):
        detector(**settings).fit(rings(4))


def test_bad_images_change_nothing():
    model, X = copy.copy(fitted()), rings(4) / 255
    X[2, 3, 3] = np.nan
    for bad, message in [(X, "image 2 contains NaN"), (X[:0], "0 sample"), (X[0, 0], "expected")]:
        for method in (model.fit, model.partial_fit, model.predict):
            with pytest.raises(ValueError, match=message):
                method(bad)
    assert model._detector is fitted()._detector


def test_one_grey_image_is_not_taken_for_flat_rows(tmp_path):
    with pytest.raises(ValueError, match=r"X\[None\]"):
        fitted().predict(rings(1, shape=(64, 64))[0])
    X = rings(9, shape=(8, 8))
    detector().fit(X.reshape(9, 64)).save(tmp_path / "m")
    model = load(tmp_path / "m")
    assert model.n_features_in_ == 64
    assert_array_equal(model.score_samples(X.reshape(9, 64)), model.score_samples(X))
