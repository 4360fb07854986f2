"""Recurrence, the scan and the two presets that use them."""

from dataclasses import replace

import numpy as np
import pytest

from destin import Destin, DestinClassifier, LayerSpec, load
from tests.destin.clips import LAYERS, drifting, recurrent

NODE = LayerSpec(
    3, size=2, stride=2, contrast=None, components=None, pool=1, grid=None, temperature=1.0
)


def slow_belief(layer, position, patch, context):
    """One node's belief in float64, from its centroids' means and covariances."""
    spec, front = layer.spec, layer.frontend
    node = layer.nodes[0 if spec.shared else position]
    x, weight = patch / front.typical_norm, 1.0
    if spec.contrast is not None:
        norm = np.linalg.norm(x)
        x, weight = x / (norm + spec.contrast), norm**1.3 / (norm + 0.05)
    x = np.concatenate([x * front.gains, *context])
    gaussians = node.gaussians.members
    distances = np.array(
        [(x - g.mean) @ np.linalg.solve(g.covariance, x - g.mean) for g in gaussians]
    )
    if spec.belief == "inverse-distance":
        belief = 1 / np.maximum(distances, 1e-3)
    else:
        scores = distances + [np.linalg.slogdet(g.covariance)[1] for g in gaussians]
        belief = np.exp((scores.min() - scores) / (spec.temperature * node.gap))
    return weight * belief / belief.sum()


def slow_features(model, frames):
    """A quadtree's features after each frame (h, w, c), one node at a time."""
    layers = model._model.network.layers
    old = [
        np.full((layer.shape.height, layer.shape.width, k), (layer.spec.contrast is None) / k)
        for layer in layers
        for k in [layer.spec.centroids]
    ]
    for below in frames:
        new, features = [], []
        for depth, layer in enumerate(layers):
            spec, beliefs = layer.spec, np.empty_like(old[depth])
            for position, (i, j) in enumerate(np.ndindex(beliefs.shape[:2])):
                patch = below[i * spec.size :, j * spec.size :][: spec.size, : spec.size]
                context = [spec.memory * old[depth][i, j]] if spec.memory else []
                if spec.feedback:
                    context.append(spec.feedback * old[depth + 1][i // 2, j // 2])
                beliefs[i, j] = slow_belief(layer, position, patch.ravel(), context)
            new.append(beliefs)
            below = beliefs**spec.power
            features.append(below.transpose(2, 0, 1).ravel())
        old = new
        yield np.concatenate(features)


@pytest.mark.parametrize(
    ("covariance", "change"),
    [
        ("shrinkage", {}),
        ("shrinkage", {"contrast": 0.3}),
        ("shrinkage", {"memory": 0.0}),
        ("shrinkage", {"shared": False, "belief": "inverse-distance"}),
        ("diagonal", {"shared": False}),
    ],
)
def test_clips_agree_with_a_slow_reference(covariance, change):
    node = replace(NODE, **{"memory": 1.5, "feedback": 0.7} | change)
    layers = [node, replace(node, centroids=4), replace(node, centroids=2, feedback=0.0)]
    clips = np.random.default_rng(0).random((60, 4, 8, 16, 2))
    model = Destin("video", covariance, layers=layers).fit(clips)
    for length, expected in enumerate(slow_features(model, clips[1]), 1):
        np.testing.assert_allclose(model.transform(clips[:3, :length])[1], expected, atol=2e-4)


@pytest.fixture(scope="module")
def classic():
    images = np.random.default_rng(0).random((100, 28, 28))
    return Destin("classic", "diagonal").fit(images), images


def test_classic_is_the_published_quadtree(classic):
    model, images = classic
    layers = model._model.network.layers
    sizes = [(len(layer.nodes), layer.spec.centroids) for layer in layers]
    assert sizes == [(64, 25), (16, 16), (4, 12), (1, 10)]
    assert {spec.belief for spec in model.layers_} == {"inverse-distance"}
    assert model.transform(images[:2]).shape == (2, 2 * (64 * 25 + 16 * 16 + 4 * 12 + 10))


def test_classic_scans_an_image_as_the_slow_reference_does(classic):
    model, images = classic
    design = model._model.network.design
    canvas = np.pad(np.pad(images[1], 2), 8, mode="edge")[..., None]
    frames = [canvas[8 - down :, 8 - right :][:32, :32] for down, right in design.scan]
    steps = list(slow_features(model, frames))
    expected = np.concatenate([steps[step] for step in design.sampled])
    np.testing.assert_allclose(model.transform(images[:3])[1], expected, atol=2e-4)


def test_classic_survives_a_file(classic, tmp_path):
    model, images = classic
    model.save(tmp_path / "model")
    np.testing.assert_array_equal(
        load(tmp_path / "model").transform(images), model.transform(images)
    )


@pytest.mark.parametrize("covariance", ["shrinkage", "diagonal"])
def test_direction_is_learned_only_with_recurrence(covariance):
    train, test = drifting(500), drifting(400, seed=1)
    model = DestinClassifier("video", covariance, landmarks=100).fit(*train)
    assert model.score(*test) > 0.9
    off = [replace(spec, memory=0.0, feedback=0.0) for spec in model.layers_]
    assert model.set_params(layers=off).fit(*train).score(*test) == pytest.approx(0.25, abs=0.07)


def test_clips_do_not_leak_into_each_other():
    clips, _ = drifting(150)  # more than a chunk
    model = recurrent().fit(clips)
    together = model.transform(clips)
    np.testing.assert_allclose(model.transform(clips[::-1])[::-1], together, atol=1e-4)
    np.testing.assert_allclose(model.transform(clips[-1:]), together[-1:], atol=1e-4)


@pytest.mark.parametrize("inverse", ["approx1", "approx2"])
def test_the_papers_rules_cope_with_beliefs_that_sum_to_one(inverse):
    layers = [replace(spec, contrast=None, temperature=1.0) for spec in LAYERS]
    clips, _ = drifting(40)
    model = recurrent(layers=layers, inverse=inverse).fit(clips)
    exact = recurrent(layers=layers).fit(clips)
    assert model.patch_log_likelihood(clips) == pytest.approx(
        exact.patch_log_likelihood(clips), rel=0.2
    )


@pytest.mark.parametrize("shape", [(5, 12, 12), (5, 144), (5, 4, 12, 12, 1, 1)])
def test_fit_states_the_shape_of_clips(shape):
    with pytest.raises(ValueError, match=r"expected .*\(n, frames, height, width\)"):
        recurrent().fit(np.ones(shape))


@pytest.mark.parametrize("shape", [(5, 12, 12), (5, 4, 12, 13), (5, 4, 12, 12, 3)])
def test_transform_states_the_shape_of_clips(shape):
    model = recurrent().fit(drifting(5)[0])
    with pytest.raises(ValueError, match=r"expected .*\(n, frames, 12, 12\)"):
        model.transform(np.ones(shape))


def test_a_model_of_still_images_refuses_clips(classic):
    with pytest.raises(ValueError, match=r"expected .*\(n, 28, 28\)"):
        classic[0].transform(np.ones((5, 4, 28, 28)))
    with pytest.raises(ValueError, match=r"expected .*\(n, height, width\)"):
        Destin("classic").fit(np.ones((5, 6, 28, 28)))
    with pytest.raises(ValueError, match="preset='video'"):
        classic[0].step(np.ones((28, 28)))


def test_the_top_layer_has_no_feedback():
    with pytest.raises(ValueError, match="top layer has no parent"):
        recurrent(layers=LAYERS[:1]).fit(drifting(5)[0])
