"""Patches on the sphere, sparse beliefs, bounded image sizes, and the preset that uses them."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from destin import Destin, DestinClassifier, LayerSpec, load
from destin.hierarchy import geometry
from destin.hierarchy.frontend import FrontEnd
from destin.hierarchy.learning import after_round
from destin.hierarchy.network import Network
from destin.hierarchy.presets import PRESETS

FIRST, SECOND = PRESETS["photo"].layers
LAYERS = [replace(FIRST, centroids=12), replace(SECOND, centroids=20, components=16)]


def streaks(count, seed=0, sides=(16, 16)):
    """Colour noise that is smeared down or across, and which."""
    rng = np.random.default_rng(seed)
    labels = rng.integers(2, size=count)
    noise = rng.random((count, *sides, 3))
    blurs = [(1.5, 0.5, 0), (0.5, 1.5, 0)]
    return np.array(
        [gaussian_filter(x, blurs[y]) for x, y in zip(noise, labels, strict=True)]
    ), labels


@pytest.fixture(scope="module", params=[{}, {"landmarks": 20}, {"readout": "qda"}], ids=str)
def model(request):
    return DestinClassifier("photo", layers=LAYERS, **request.param).fit(*streaks(120))


@pytest.mark.parametrize("components", [None, 3])
def test_the_sphere_keeps_directions_and_gives_lengths(components):
    patches = np.random.default_rng(0).normal(5, [[1], [3], [9], [2]], (4, 2000)).astype("f")
    spec = LayerSpec(1, contrast=None, components=components, floor=1e-4)
    flat, _ = FrontEnd.fit(spec, patches).apply(patches.copy())
    np.testing.assert_allclose(flat.var(axis=1), 1 / len(flat), rtol=0.01)  # fully whitened
    flat -= flat.mean(axis=1, keepdims=True)
    values, norms = FrontEnd.fit(replace(spec, sphere=True), patches).apply(patches.copy())
    np.testing.assert_allclose(norms, np.linalg.norm(flat, axis=0), atol=1e-4)
    np.testing.assert_allclose(values, flat / (norms + 0.1), atol=1e-4)


@pytest.mark.parametrize("shared", [True, False])
def test_cosine_beliefs_agree_with_the_centroids(shared):
    images = streaks(60)[0].astype("f")
    spec = replace(SECOND, centroids=5, size=8, stride=8, components=6, shared=shared)
    network = Destin("photo", layers=[spec]).fit(images)._model.network
    step = next(network.run(images[:4]))
    (values, norms), nodes = step.inputs[0], network.layers[0].nodes
    expected = []
    for index, node in enumerate(nodes):
        means = np.array([member.mean for member in node.gaussians.members])
        cosines = means / np.linalg.norm(means, axis=1, keepdims=True) @ values[:, index]
        leads = np.maximum(np.vstack([cosines, -cosines]) - spec.temperature, 0)
        expected.append(leads**2 * norms[index])
    np.testing.assert_allclose(step.beliefs[0].reshape(10, -1), np.hstack(expected), atol=1e-5)


@pytest.mark.parametrize("change", [{"sphere": False}, {"temperature": 1.0}])
def test_a_cosine_that_would_believe_nothing_is_refused(change):
    with pytest.raises(ValueError, match="needs sphere=True and a temperature below 1"):
        replace(SECOND, **change)


def test_it_learns_and_sees_an_image_as_its_mirror(model):
    images, labels = streaks(100, seed=1)
    assert model.score(images, labels) > 0.95
    chances = model.predict_proba(images)
    np.testing.assert_allclose(model.predict_proba(images[:, :, ::-1]), chances, atol=1e-5)


def test_the_mirror_can_be_switched_off():
    images, labels = streaks(80)
    images[:, :, :8] *= np.where(labels, 1, 0.2)[:, None, None, None]
    images = np.concatenate([images[labels == 0], images[labels == 0, :, ::-1]])
    sides = np.repeat(["left", "right"], len(images) // 2)
    plain = DestinClassifier("photo", layers=LAYERS, augment="none")
    assert plain.fit(images, sides).score(images, sides) == 1
    assert plain.set_params(augment=None).fit(images, sides).score(images, sides) < 0.6


def test_copies_predict_the_same_and_go_on_learning(model, tmp_path):
    images, labels = streaks(20, seed=2)
    before = pickle.dumps(model)
    chances = model.predict_proba(images)
    assert pickle.dumps(model) == before
    model.save(tmp_path / "model")
    copies = load(tmp_path / "model"), pickle.loads(before)
    for copy in copies:
        np.testing.assert_array_equal(copy.predict_proba(images), chances)
        copy.partial_fit(images, labels + 2)
    np.testing.assert_array_equal(*(copy.predict_proba(images) for copy in copies))


def test_a_large_image_is_read_as_its_reduced_copy():
    large = streaks(12, sides=(64, 96))[0].astype("f")
    small = geometry.pooled(geometry.to_maps(large), 32, 48).transpose(3, 1, 2, 0)
    design = replace(PRESETS["photo"], layers=tuple(LAYERS))
    first, second = (
        after_round(Network.blank(design, images.shape[1:], 0), images).features(images)
        for images in (large, small)
    )
    np.testing.assert_allclose(first, second, atol=1e-4)


def test_huge_images_are_read_no_more_than_a_round_at_a_time(model, monkeypatch):
    counts, features = [], Network.features
    monkeypatch.setattr("destin.hierarchy.network.ROUND_VALUES", 2 * 16 * 16 * 3)
    monkeypatch.setattr(Network, "features", lambda n, x: counts.append(len(x)) or features(n, x))
    model.predict(streaks(9)[0])
    assert max(counts) == 2


@pytest.mark.parametrize("shape", [(32, 32, 3), (96, 96, 3), (480, 640, 3), (5, 900, 1)])
def test_the_presets_work_does_not_grow_with_the_images(shape):
    network = Network.blank(PRESETS["photo"], shape, 0)
    assert sum(network.blocks) <= 35_000
    assert max(network.layers[0].shape.height, network.layers[0].shape.width) <= 48


@pytest.mark.parametrize(
    "images",
    [np.zeros((4, 8, 8, 3)), np.ones((4, 8, 8)), streaks(4, sides=(1, 2))[0], streaks(2)[0]],
)
def test_degenerate_images_give_probabilities(images):
    model = DestinClassifier("photo", layers=LAYERS).fit(images, np.arange(len(images)) % 2)
    np.testing.assert_allclose(model.predict_proba(images).sum(axis=1), 1)
