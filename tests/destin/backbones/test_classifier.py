"""Classifiers on a tiny network with random weights."""

import json
import pickle
from contextlib import contextmanager

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

import destin
from destin import Destin, DestinClassifier, backbones
from destin.cli import main
from destin.training.runner import CHOSEN, Runner
from tests.destin.backbones.tiny import convolutional, saved_vit, torch, transformers

TINTS = np.array([[150, 60, 60], [60, 150, 60], [60, 60, 150]])
each_readout = pytest.mark.parametrize("readout", ["ridge", "qda"])


def photographs(count, seed=0):
    """Tinted, blotchy pictures of all sizes and proportions."""
    rng, labels = np.random.default_rng(seed), np.arange(count) % 3
    blotches = TINTS[labels, None, None] + rng.integers(0, 100, (count, 6, 6, 3))
    sizes = rng.integers(100, 160, (count, 2)).tolist()
    pairs = zip(blotches.astype(np.uint8), sizes, strict=True)
    return [Image.fromarray(pixels).resize(size) for pixels, size in pairs], labels


(X, y), (NEW, TRUTH) = photographs(60), photographs(12, seed=1)


@pytest.fixture(scope="module")
def vit(tmp_path_factory):
    return str(saved_vit(tmp_path_factory.mktemp("vit")))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    root = tmp_path_factory.mktemp("photographs")
    for index, (picture, label) in enumerate(zip(X, y, strict=True)):
        (root / "rgb"[label]).mkdir(exist_ok=True)
        picture.save(root / "rgb"[label] / f"{index}.png")
    return root


@pytest.fixture
def passes(monkeypatch):
    """The number of images in each forward pass, but for the blank one that finds the width."""
    counts, embeddings = [], backbones.Backbone.embeddings

    def counted(self, images):
        counts.extend([len(images)] * bool(images.any()))
        return embeddings(self, images)

    monkeypatch.setattr(backbones.Backbone, "embeddings", counted)
    return counts


def test_features_are_the_librarys_own_whatever_holds_the_photographs(vit, tmp_path):
    pixels = transformers.AutoImageProcessor.from_pretrained(vit)(NEW, return_tensors="pt")
    tokens = transformers.AutoModel.from_pretrained(vit)(**pixels)[0].detach()
    wanted = torch.nn.functional.normalize(torch.cat([tokens[:, 0], tokens[:, 1:].mean(1)], 1))
    paths = [tmp_path / f"{index}.png" for index in range(len(NEW))]
    for picture, path in zip(NEW, paths, strict=True):
        picture.save(path)
    dataset = torch.utils.data.Subset(NEW, range(len(NEW)))
    small = Destin(backbone=vit).fit(np.zeros((1, 4, 4, 3), np.uint8))
    for source in (NEW, [np.array(picture) for picture in NEW], paths, dataset):
        assert_allclose(Destin(backbone=vit).fit_transform(source), wanted, atol=5e-3)
        assert_allclose(small.transform(source), wanted, atol=5e-3)


@each_readout
def test_each_image_passes_once_and_the_order_of_classes_is_free(readout, vit, passes):
    together = DestinClassifier(backbone=vit, readout=readout).fit(X, y)
    assert sum(passes) == len(X)
    streamed = DestinClassifier(backbone=vit, readout=readout)
    for label in (2, 0, 1):
        streamed.partial_fit(X[label::3], y[label::3])
    assert together.score(NEW, TRUTH) == 1
    assert_allclose(streamed.predict_proba(NEW), together.predict_proba(NEW), atol=1e-3)
    assert sum(passes) == 2 * len(X) + 3 * len(NEW)


def test_an_unknown_class_is_unfamiliar(vit):
    known = [picture for picture, label in zip(X, y, strict=True) if label < 2]
    scores = DestinClassifier(backbone=vit, readout="qda").fit(known, y[y < 2]).score_samples(NEW)
    assert scores[TRUTH == 2].max() < scores[TRUTH < 2].min()


@each_readout
def test_a_file_names_its_network_and_goes_on(readout, vit, tmp_path):
    model = DestinClassifier(backbone=vit, readout=readout, augment="mirror").fit(X[:30], y[:30])
    model.save(tmp_path / "model")
    backbones._loaded.clear()
    twins = destin.load(tmp_path / "model"), pickle.loads(pickle.dumps(model))
    wanted = model.partial_fit(X[30:], y[30:] + 1).predict_proba(NEW)
    for twin in twins:
        assert twin.backbone == twin.summary()["backbone"] == vit
        assert_array_equal(twin.partial_fit(X[30:], y[30:] + 1).predict_proba(NEW), wanted)


def test_a_module_is_not_saved_and_must_come_back_with_the_same_weights(tmp_path):
    model = DestinClassifier(backbone=convolutional()).fit(X, y)
    model.save(tmp_path / "model")
    wanted, loaded = model.predict_proba(NEW), destin.load(tmp_path / "model")
    backbones._loaded.clear()
    with pytest.raises(ValueError, match="pass it again"):
        loaded.predict(NEW)
    with pytest.raises(ValueError, match="other weights"):
        loaded.set_params(backbone=convolutional(seed=1)).predict(NEW)
    assert_array_equal(loaded.set_params(backbone=convolutional()).predict_proba(NEW), wanted)
    assert loaded.partial_fit(NEW, TRUTH).n_distinct_ > model.n_distinct_


def test_a_stopped_run_goes_on_from_its_last_batch(vit, passes, tmp_path, monkeypatch):
    model, embeddings = DestinClassifier(backbone=vit), backbones.Backbone.embeddings

    def stopping(self, images):
        if sum(passes) > 40:
            raise KeyboardInterrupt
        return embeddings(self, images)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(backbones.Backbone, "embeddings", stopping)
        with destin.use_checkpoint(tmp_path / "model"):
            model.fit(X, y)
    passes.clear()
    with destin.use_checkpoint(tmp_path / "model", resume=True):
        model.fit(X, y)
    assert 0 < sum(passes) < len(X) / 2
    wanted = DestinClassifier(backbone=vit).fit(X, y).predict_proba(NEW)
    assert_array_equal(model.predict_proba(NEW), wanted)


@contextmanager
def by_pickle():
    class Pickling(Runner):
        remote = True

        def map(self, function, shared, tasks):
            return super().map(*pickle.loads(pickle.dumps((function, shared, tasks))))

    token = CHOSEN.set(Pickling())
    yield
    CHOSEN.reset(token)


@pytest.mark.filterwarnings("ignore:Resized|There is no")
def test_workers_see_the_photographs_in_full(vit, folder):
    data = destin.read_dataset(folder)
    for images, labels in ((X, y), (data.X_train, data.y_train)):
        wanted = DestinClassifier(backbone=vit).fit(images, labels).predict_proba(NEW)
        with by_pickle():
            found = DestinClassifier(backbone=vit).fit(images, labels).predict_proba(NEW)
        assert_allclose(found, wanted, atol=1e-6)


def test_the_commands(vit, folder, passes, tmp_path, capsys):
    def run(*words, status=0):
        assert main([str(word) for word in words]) == status, capsys.readouterr().err
        return capsys.readouterr()

    out = tmp_path / "model"
    assert "--backbone" in run("train", "--data", folder, "--preset", "small", "--out", out).err
    trained = run("train", "--data", folder, "--backbone", vit, "--readout", "qda", "--out", out)
    assert "Accuracy 100.00%" in trained.out and sum(passes) == len(X)
    assert ",g," in run("predict", out, folder / "g" / "1.png", "--flag-unfamiliar").out
    assert vit in run("inspect", out, "--data", folder, "--out", tmp_path).out
    run("train", "--data", folder, "--from", out, "--out", tmp_path / "more")
    run("features", out, "--data", folder, "--out", tmp_path / "features.npz")
    assert np.load(tmp_path / "features.npz")["features"].shape == (60, 48)
    backbones._loaded.clear()
    lost = run("evaluate", out, "--data", folder, "--backbone", tmp_path / "none", status=1).err
    assert lost.count("\n") == 1 and "give the folder that holds its weights" in lost


@pytest.mark.parametrize("labels", [48, 6])
def test_compare_embeds_each_image_once(labels, vit, folder, passes, tmp_path):
    words = ["--data", folder, "--backbone", vit, "--seeds", 2, "--labels", labels]
    assert main(["compare", *map(str, words), "--out", str(tmp_path)]) == 0
    assert 12 + labels <= sum(passes) <= 12 + min(2 * labels, 48)
    results = json.loads((tmp_path / "results.json").read_text())
    assert results["backbone"] == vit and results["verdict"]["difference"] == 0
    assert "Centroids" not in (tmp_path / "report.html").read_text()


def test_what_a_backbone_cannot_read_is_named(vit):
    with pytest.raises(ValueError, match="still images"):
        Destin("video", backbone=vit).fit(X)
    with pytest.raises(ValueError, match="5 channels"):
        Destin(backbone=vit).fit(np.ones((2, 9, 9, 5)))
    with pytest.warns(UserWarning, match="plain pixels"):
        Destin(backbone=vit).fit(np.random.default_rng(0).normal(size=(2, 9, 9, 3)))
