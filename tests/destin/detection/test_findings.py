import json
import pickle

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage
from skimage import measure

from destin.detection.regions import find_regions, mask_of
from tests.destin.detection.parts import fitted, marked, rings, write


def bump(row, column, height, width=3, shape=(60, 90)):
    rows, columns = np.indices(shape)
    return np.float32(height * np.exp(-((rows - row) ** 2 + (columns - column) ** 2) / width**2))


@pytest.mark.parametrize("seed", range(5))
def test_regions_are_the_connected_parts_of_their_mask(seed):
    values = 30 * ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=(50, 70)), 2)
    regions = find_regions(values := values.astype(np.float32), 6, 2)
    parts = measure.regionprops(measure.label(mask_of(regions, values.shape)), values)
    wanted = sorted(((p.intensity_max, p.bbox, p.area) for p in parts), reverse=True)
    assert [(r.score, r.box, r.area) for r in regions] == wanted
    assert len(regions) > 1 and regions[-1].score >= 6


def test_a_strong_defect_neither_spreads_nor_hides_a_faint_one():
    faint, below = bump(15, 70, 9), bump(45, 70, 5)
    sizes = []
    for height in (30, 3000):
        strong, weak = find_regions(bump(30, 20, height) + faint + below, 6, 3)
        assert (strong.score, weak.score) == pytest.approx((height, 9))
        assert weak.area == (faint >= 3).sum()
        sizes.append(strong.area)
    assert sizes[0] == sizes[1]


def test_a_region_is_drawn_in_by_the_halo_but_not_at_the_photographs_rim_or_to_nothing():
    values = np.zeros((60, 90), np.float32)
    values[10:40, :30] = values[20:22, 50:80] = 8
    values[25, 5] = values[20, 60] = 9
    assert sorted(r.box for r in find_regions(values, 6, 2, halo=4)) == [
        (14, 0, 36, 26),
        (20, 50, 22, 80),
    ]


@pytest.mark.parametrize("threshold", [5.1, 1, 0, -3])
@pytest.mark.parametrize("values", [bump(0, 0, 5), np.zeros((1, 1), np.float32) - 1])
def test_an_anomalous_image_always_has_a_region(values, threshold):
    assert find_regions(values, threshold, 3, halo=4)[0].score == values.max()


def test_findings_agree_with_the_other_methods():
    X, detector = np.concatenate([rings(6, 5), marked(6)[0]]), fitted()
    findings = pickle.loads(pickle.dumps(detector.inspect(X)))
    assert [f.score for f in findings] == list(-detector.score_samples(X))
    assert [f.anomalous for f in findings] == list(detector.predict(X) == -1)
    assert np.array_equal([f.anomaly_map for f in findings], detector.anomaly_map(X))
    assert {f.anomalous for f in findings} == {False, True}
    for finding in findings:
        assert bool(finding.regions) == finding.mask.any() == finding.anomalous
        assert finding.mask.sum() == sum(region.area for region in finding.regions)
        assert json.loads(json.dumps(finding.to_dict())) == finding.to_dict()


def test_findings_are_in_each_photographs_own_pixels(tmp_path):
    pairs = [marked(1, seed, shape) for seed, shape in enumerate([(40, 48), (200, 90), (64, 64)])]
    images, masks = [x[0] for x, _ in pairs], [mask[0] for _, mask in pairs]
    files = sorted(write(tmp_path, images).iterdir())
    sideways = Image.fromarray(np.rot90(images[1]))
    (tags := sideways.getexif())[274] = 6
    sideways.save(files[1], exif=tags)
    for X in (images, files, [Image.fromarray(image) for image in images]):
        for finding, mask in zip(fitted().inspect(X), masks, strict=True):
            assert finding.mask.shape == finding.anomaly_map.shape == mask.shape
            top, left, bottom, right = finding.regions[0].box
            assert mask[top:bottom, left:right].sum() > 0.9 * mask.sum()
