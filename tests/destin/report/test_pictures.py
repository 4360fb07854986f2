import io
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image
from sklearn.metrics import confusion_matrix

from destin import Destin, DestinClassifier, LayerSpec
from destin.data import Split, as_images, stratified_indices
from destin.hierarchy.presets import PRESETS
from destin.readouts.ridge import RidgeStatistics, Weights
from destin.report.centroids import pixel_gaussians
from destin.report.curves import accuracy_curve
from destin.report.mistakes import MOST_CLASSES, confusions, gallery
from destin.report.portrait import Portrait
from seqshrink.toolkit import COVARIANCES

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")


@pytest.mark.parametrize("components", [None, 12])
def test_directions_are_the_principal_components_of_the_pixels(components):
    rng = np.random.default_rng(0)
    axes = np.linalg.qr(rng.normal(size=(12, 12)))[0]
    spread = 0.08 * 0.6 ** np.arange(12)
    rows = rng.uniform(0.3, 0.7, 12) + rng.normal(size=(400, 12)) * spread @ axes
    spec = LayerSpec(1, size=2, contrast=None, components=components, ridge=2.0)
    fitted = Destin(covariance="sample", layers=[spec]).fit(rows.reshape(-1, 2, 2, 3))
    layer = fitted._model.network.layers[0]
    means, directions = (layer.frontend.typical_norm * part for part in pixel_gaussians(layer))
    np.testing.assert_allclose(means[0], rows.mean(axis=0).reshape(2, 2, 3), atol=1e-4)
    variances, vectors = np.linalg.eigh(np.cov(rows.T))
    expected = (vectors * np.sqrt(variances)).T[::-1][:3]
    np.testing.assert_allclose(abs(directions.reshape(3, 12)), abs(expected), atol=3e-4)


@pytest.mark.parametrize(
    ("preset", "covariance", "channels"),
    [
        *((preset, "diagonal", 1) for preset in PRESETS),
        *zip(["small"] * 4, COVARIANCES, [3, 3, 2, 5], strict=False),
        ("video", "shrinkage", 3),
    ],
)
def test_every_kind_of_model_can_be_drawn(preset, covariance, channels):
    design = PRESETS[preset]
    layers = [replace(spec, centroids=3) for spec in design.layers]
    array = np.random.default_rng(0).random((4, *[5] * design.clips, 14, 18, channels))
    model = Destin(preset, covariance, layers=layers).fit(array)._model
    split = Split(as_images(array, like=model.format)[0], np.arange(4))
    portrait = Portrait.of(model, split, None)
    example = gallery("", split, {}, np.arange(4) == 2).examples[0]
    for picture in (portrait.centroids, portrait.beliefs, example.picture):
        assert len(np.unique(Image.open(io.BytesIO(picture)).convert("L"))) > 20


def test_confusions_agree_with_scikit_learn():
    truth, first, second = np.random.default_rng(0).choice(list("abcd"), (3, 200))
    found = confusions(truth, {"first": first, "second": second})
    assert (found.classes, found.left_out) == (list("abcd"), 0)
    np.testing.assert_array_equal(found.counts["second"], confusion_matrix(truth, second))


def test_of_many_classes_the_most_confused_are_shown():
    truth = np.repeat(np.arange(500), 4)
    predicted = np.where(truth == 321, 77, truth)
    found = confusions(truth, {"model": predicted})
    assert (len(found.classes), found.left_out) == (MOST_CLASSES, 500 - MOST_CLASSES)
    assert found.counts["model"][found.classes.index("321"), found.classes.index("77")] == 4


def test_the_accuracy_curve_is_that_of_full_read_outs():
    rng = np.random.default_rng(0)
    labels = np.arange(300) % 3
    array = rng.random((300, 6, 6)) + 0.25 * rng.random((3, 6, 6))[labels]
    fitted = DestinClassifier(layers=[LayerSpec(8, size=2)], landmarks=10)
    model = fitted.fit(array[:120], labels[:120])._model
    everything = Split(as_images(array, like=model.format)[0], labels)
    curve = accuracy_curve(model, *map(everything.take, np.split(np.arange(300), [120])))
    assert [count for count, _ in curve] == [10, 30, 100]
    rows = model.encoded(everything.images)
    for count, accuracy in curve:
        chosen = stratified_indices(labels[:120], count, 0)
        readout = Weights.solve(RidgeStatistics.of(rows[chosen], labels[chosen], 3))
        assert accuracy == np.mean(readout.logits(rows[120:]).argmax(axis=1) == labels[120:])
