"""Alignment, parents, a region of interest and tiles, through the estimator."""

import copy
import pickle
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from PIL import Image
from scipy import ndimage

from destin import load
from tests.destin.detection.parts import detector, marked, rings

SIDE = 64
ROWS, COLUMNS = np.indices((SIDE, SIDE))


def keys(angles, shifts=(0,), seed=0, dent=False):
    """A part without symmetry, turned and moved. Its dent is at 12 + 0i in its own frame."""
    rng, images = np.random.default_rng(seed), []
    for angle, shift in np.broadcast(angles, shifts):
        z = (COLUMNS + 1j * ROWS - 31.5 * (1 + 1j) - shift) * np.exp(-1j * np.radians(angle))
        part = (abs(z + 11) < 9) | ((abs(z.imag) < 4) & (abs(z.real - 5) < 15))
        picture = 0.25 + 0.5 * (part & (abs(z + 11) > 4) & ~(dent & (abs(z - 12) < 3)))
        images.append(ndimage.gaussian_filter(picture, 0.8) + rng.normal(0, 0.01, z.shape))
    return np.array(images, np.float32)


@cache
def still():
    return detector(size=SIDE).fit(keys(np.zeros(20)))


def flagged(model, images):
    return (model.predict(images) == -1).mean()


def holds(finding, row, column):
    top, left, bottom, right = finding.regions[0].box
    return top <= row < bottom and left <= column < right and finding.mask[row, column]


def test_a_shift_is_forgiven_after_still_training_and_the_defect_is_found_where_it_lies():
    shifts = [5, -5j, -4 + 5j, 5 + 5j, -5 - 3j, 3j]
    assert flagged(still(), keys(0, shifts, 1)) < 0.4
    assert flagged(detector(size=SIDE, align="none").fit(keys(np.zeros(10))), keys(0, shifts)) == 1
    for shift, finding in zip(shifts, still().inspect(keys(0, shifts, 2, True)), strict=True):
        place = 43.5 + 31.5j + shift
        peak = np.unravel_index(finding.anomaly_map.argmax(), (SIDE, SIDE))
        assert abs(complex(*peak[::-1]) - place) < 7 and holds(
            finding, int(place.imag), int(place.real)
        )


def test_a_pose_that_training_never_showed_is_anomalous_with_a_reason():
    turned, blank = still().inspect([keys(180)[0], np.full((SIDE, SIDE), 0.25, np.float32)])
    assert turned.anomalous and "turned by 180°" in turned.note
    assert blank.anomalous and blank.note == "the image is blank"


def test_turns_are_undone_if_training_shows_them_and_the_model_saves_whole(tmp_path):
    rng = np.random.default_rng(0)
    model = detector(size=SIDE).fit(keys(rng.uniform(0, 360, 24)))
    good, bad = (keys(rng.uniform(0, 360, 8), seed=1, dent=dent) for dent in (False, True))
    assert model.summary()["alignment"] == "rigid"
    assert model.score_samples(bad).max() < model.score_samples(good).min()
    model.save(tmp_path / "m")
    for twin in (load(tmp_path / "m"), pickle.loads(pickle.dumps(model))):
        assert_array_equal(twin.anomaly_map(bad[:2]), model.anomaly_map(bad[:2]))


def trays(count, pieces, seed):
    """So many discs, each in any of 16 slots."""
    rng = np.random.default_rng(seed)
    images = rng.normal(0.3, 0.02, (count, SIDE, SIDE))
    images[:, 4:-4, 4:-4] += 0.2
    for image in images:
        for slot in rng.permutation(16)[:pieces]:
            image += 0.4 * (
                np.hypot(ROWS - 14 - 12 * (slot // 4), COLUMNS - 14 - 12 * (slot % 4)) < 4
            )
    return images


def test_a_parent_sees_the_missing_piece_that_no_cell_can():
    model = detector(size=SIDE).fit(trays(48, 6, 0))
    findings = model.inspect(trays(8, 4, 1))
    assert [finding.layer for finding in findings] == ["image"] * 8
    assert all(finding.regions and finding.scored.score == finding.score for finding in findings)
    assert np.mean([one.scored.layers["cells"] > one.threshold for one in findings]) < 0.4
    assert flagged(model, trays(20, 6, 2)) < 0.35


@pytest.mark.parametrize("align", ["auto", "none"])
def test_nothing_outside_the_region_has_any_effect(align, tmp_path):
    region = abs(ROWS - 31.5) < 18
    Image.fromarray(region.repeat(2, 0).repeat(2, 1)).save(tmp_path / "region.png")
    given = region if align == "none" else tmp_path / "region.png"
    detector(size=SIDE, region=given, align=align).fit(keys(np.zeros(12))).save(tmp_path / "m")
    model, good = load(tmp_path / "m"), keys(0, [0, 0, 0], 3)
    crumbs = good.copy()
    crumbs[:, 2:9, 30:40] = 1
    assert_array_equal(model.region, region)
    assert_array_equal(model.score_samples(crumbs), model.score_samples(good))
    assert flagged(still(), crumbs) == flagged(model, keys(0, [0, 0], dent=True)) == 1


@pytest.mark.parametrize(
    "region, message",
    [
        (np.zeros((32, 32), bool), "too little"),
        (np.ones((32, 90), bool), "proportions"),
        (np.ones((32, 32, 3), bool), "Boolean array"),
        (rings(1)[0], "Boolean array"),
        ("nowhere.png", "nowhere.png"),
    ],
)
def test_a_bad_region_is_refused(region, message):
    with pytest.raises((ValueError, OSError), match=message):
        detector(region=region).fit(rings(3))


def test_tiles_find_a_speck_that_resizing_loses(tmp_path):
    def plates(count, seed):
        rng = np.random.default_rng(seed)
        clouds = ndimage.zoom(rng.normal(0, 12, (count, 12, 16)), (1, 40, 40), order=1)
        return (128 + clouds + rng.normal(0, 4, clouds.shape)).astype(np.uint8)

    specks = plates(3, 1)
    specks[:, 300:304, 100:104] -= 50
    detector().fit(plates(10, 0)).save(tmp_path / "m")
    for finding in load(tmp_path / "m").inspect(specks):
        assert finding.layer == "tiles" and holds(finding, 302, 102)
    assert flagged(detector(tile=False).fit(plates(10, 0)), specks) < 1


def test_no_seam_shows_between_tiles(monkeypatch):
    extractor = copy.copy(still())._model.state.extractor
    image = marked(1, shape=(128, 192))[0][0, :, :, None].astype(np.float32)
    whole = extractor._tiled(image)
    monkeypatch.setattr("destin.detection.features.TILE", 64)
    for pieced, wanted in zip(extractor._tiled(image), whole, strict=True):
        assert abs(pieced - wanted).max() < 0.1 * np.ptp(wanted)
