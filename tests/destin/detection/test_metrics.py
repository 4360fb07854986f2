import numpy as np
import pytest
from scipy import ndimage
from sklearn.metrics import roc_auc_score

from destin.detection.metrics import PixelHistogram, auroc, auroc_gain
from tests.destin.detection import references


@pytest.mark.parametrize("scale, decimals", [(1, 9), (50, 9), (1, 0)])
def test_pixel_metrics_equal_their_definitions(scale, decimals):
    rng = np.random.default_rng(0)
    masks = [ndimage.gaussian_filter(rng.normal(size=(30, 20 + i)), 1) > 0.35 for i in range(5)]
    masks[0][:] = False
    maps = [(scale * (mask + rng.normal(size=mask.shape))).round(decimals) for mask in masks]
    histogram = PixelHistogram()
    for values, mask in zip(maps, masks, strict=True):
        histogram.add(values.astype(np.float32), mask)
    truth, scores = (np.concatenate([x.ravel() for x in part]) for part in (masks, maps))
    assert histogram.auroc() == pytest.approx(roc_auc_score(truth, scores), abs=1e-4)
    assert histogram.aupro() == pytest.approx(references.aupro(maps, masks), abs=1e-4)


def test_without_defective_pixels_there_is_no_figure():
    histogram = PixelHistogram()
    histogram.add(np.ones((4, 4), np.float32), np.zeros((4, 4), bool))
    assert histogram.auroc() is None and histogram.aupro() is None


def test_image_auroc_equals_scikit_learns_with_ties():
    rng = np.random.default_rng(1)
    defective = rng.random(80) < 0.4
    scores = (defective + rng.normal(size=(2, 80))).round()
    areas = [roc_auc_score(defective, row) for row in scores]
    assert auroc(scores, defective)[0] == pytest.approx(np.mean(areas))
    assert auroc_gain(*scores, defective)[0] == pytest.approx(areas[0] - areas[1])


def test_intervals_cover_the_truth_95_times_in_100():
    rng, defective = np.random.default_rng(2), np.arange(120) < 50
    covered = []
    for _ in range(300):
        shared = defective + 0.8 * rng.normal(size=120)
        first, second = shared + 0.6 * rng.normal(size=(2, 120))
        (_, low, high), gain = auroc(first, defective), auroc_gain(first, second, defective)
        covered.append((low < 0.76025 < high, gain[1] < 0 < gain[2]))  # Φ(1/√2)
    assert np.mean(covered, axis=0) == pytest.approx(0.95, abs=0.03)
