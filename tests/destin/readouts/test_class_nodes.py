"""readout="qda" as a user meets it."""

import copy

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.metrics import roc_auc_score

from destin import LayerSpec, load
from destin.storage.model_file import KIND, VERSION
from seqshrink.toolkit import COVARIANCES, read_archive, write_archive
from tests.destin.tiny import classifier, saved_bytes, stripes

X, y = stripes(240)
NEW, TRUTH = stripes(150, seed=1)


def nodes(**settings):
    return classifier(readout="qda", **settings)


@pytest.mark.parametrize("covariance", COVARIANCES)
def test_a_saved_model_predicts_and_goes_on_bit_for_bit(covariance, tmp_path):
    model = nodes(covariance=covariance).fit(X[:150], y[:150])
    assert model.score(NEW, TRUTH) > 0.8
    model.save(tmp_path / "model")
    twin = load(tmp_path / "model")
    assert_array_equal(twin.predict_proba(NEW), model.predict_proba(NEW))
    assert_array_equal(twin.score_samples(NEW), model.score_samples(NEW))
    for one in (model, twin):
        one.partial_fit(X[150:], y[150:] + 1)
    assert_array_equal(twin.predict_proba(NEW), model.predict_proba(NEW))
    assert saved_bytes(twin, tmp_path) == saved_bytes(model, tmp_path)


def test_classes_one_after_another_give_the_model_of_all_together():
    start = nodes().fit(X[y == 2][:5], y[y == 2][:5], unlabelled=X)
    order = np.argsort(-y, kind="stable")
    together, streamed = copy.deepcopy(start).partial_fit(X[order], y[order]), start
    for label in (2, 1, 0):
        streamed.partial_fit(X[y == label], y[y == label]).predict(NEW[:1])
    assert_allclose(streamed.predict_proba(NEW), together.predict_proba(NEW), atol=1e-4)
    assert streamed.score(NEW, TRUTH) > 0.95


def test_a_new_class_is_unfamiliar_until_a_few_images_teach_it():
    model = nodes().fit(X[y < 2], y[y < 2])
    assert roc_auc_score(TRUTH < 2, model.score_samples(NEW)) > 0.95
    before = model._model.sums
    model.partial_fit(X[y == 2][:5], y[y == 2][:5])
    assert model.score(NEW[TRUTH == 2], TRUTH[TRUTH == 2]) > 0.8
    assert model.score(NEW[TRUTH < 2], TRUTH[TRUTH < 2]) > 0.97
    after = model._model.sums
    assert (after.heads.members[0].covariance == before.heads.members[0].covariance).all()
    assert (after.tied.means[:2] == before.tied.means).all()


def test_blank_and_noise_images_are_unfamiliar():
    model = nodes().fit(X, y)
    noise = np.random.default_rng(0).integers(256, size=(20, 8, 8), dtype=np.uint8)
    odd = np.concatenate([noise, np.zeros_like(noise[:1]), np.full_like(noise[:1], 255)])
    assert model.score_samples(odd).max() < np.quantile(model.score_samples(NEW), 0.02)


def test_balanced_weights_make_the_priors_equal_however_rare_a_class():
    chosen = (y < 2) | (np.arange(len(y)) == np.argmax(y == 2))
    model = nodes(class_weight="balanced").fit(X[chosen], y[chosen])._model
    assert np.ptp(model.predictor.log_priors + model.offsets) < 1e-12


def leaves(tree, path=()):
    if isinstance(tree, dict | list):
        for key in tree if isinstance(tree, dict) else range(len(tree)):
            yield from leaves(tree[key], (*path, key))
    elif isinstance(tree, np.ndarray) and tree.size:
        yield path


def test_a_file_with_any_array_of_the_wrong_shape_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr("destin.training.steps.most_rows", lambda width: 0)
    nodes(max_images=240).fit(X, y).save(tmp_path / "model")
    version, tree = read_archive(tmp_path / "model", KIND, VERSION)
    parts = {"expansion", "tally", "readout"}
    paths = [path for path in leaves(tree) if parts & set(path) and path[-1] != "usual"]
    assert len(paths) >= 30
    for *parents, name in paths:
        node = damaged = copy.deepcopy(tree)
        for key in parents:
            node = node[key]
        node[name] = np.concatenate([node[name], node[name][-1:]])
        write_archive(tmp_path / "damaged", KIND, version, damaged)
        with pytest.raises(ValueError, match="damaged"):
            load(tmp_path / "damaged")


def test_a_typical_new_image_scores_about_minus_one_in_a_small_data_set():
    layers = [LayerSpec(12, size=3, centre=True, components=6, grid=6)]
    model = nodes(layers=layers, max_images=240).fit(X, y)
    assert np.median(model.score_samples(NEW)) == pytest.approx(-1, abs=0.4)
