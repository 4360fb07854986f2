"""Alignment, against parts that are drawn in known poses."""

import pickle

import numpy as np
import pytest
from scipy import ndimage

from destin.detection.alignment import Aligner, Pose
from destin.detection.alignment.limits import Limits, wrapped

SQUARE, WIDE = (64, 64), (56, 96)


def key(z):
    return ((abs(z + 0.15) < 0.15) & (abs(z + 0.15) > 0.06)) | (
        (abs(z.real - 0.12) < 0.17) & (abs(z.imag) < 0.04 + 0.06 * (z.imag > 0) * (z.real > 0.18))
    )


def disc(z):
    return (abs(z) < 0.3) & (abs(z) > 0.1)


def gear(z):
    """Eight teeth, and one hole that tells them apart."""
    return (abs(z) < 0.28 + 0.05 * np.cos(8 * np.angle(z))) & (abs(z - 0.15) > 0.04)


def drawn(part=key, angle=0.0, shift=0j, size=SQUARE, seed=0):
    """A photograph of the part, turned clockwise and then shifted by a share of the mean side."""
    rows, columns = (np.indices((3 * size[0], 3 * size[1])) + 0.5) / 3
    z = (columns - size[1] / 2 + 1j * (rows - size[0] / 2)) / np.sqrt(size[0] * size[1])
    inside = part((z - shift) * np.exp(-1j * np.radians(angle)))
    cover = inside.reshape(size[0], 3, size[1], 3).mean(axis=(1, 3))
    noise = np.random.default_rng(seed).normal(0, 0.01, size)
    return (0.2 + 0.5 * ndimage.gaussian_filter(cover, 0.6) + noise)[..., None].astype(np.float32)


def series(angles, part=key, size=SQUARE):
    return [drawn(part, angle, size=size, seed=seed + 1) for seed, angle in enumerate(angles)]


def aligned(aligner, image):
    return aligner.warp(image, aligner.register(image))[0]


def cloth(seed):
    rng = np.random.default_rng(seed)
    rows, columns = np.indices(SQUARE) + rng.uniform(0, 50, (2, 1, 1))
    pattern = 0.5 + 0.2 * np.cos(0.6 * rows) * np.cos(0.5 * columns)
    return (pattern + rng.normal(0, 0.01, SQUARE))[..., None].astype(np.float32)


def grain(seed, sigma=0.0):
    noise = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=SQUARE), sigma)
    return (0.5 + 0.1 * noise / noise.std())[..., None].astype(np.float32)


@pytest.fixture(scope="module")
def still():
    return Aligner.fit(series([0] * 6))


@pytest.fixture(scope="module")
def loose():
    return Aligner.fit(series(np.random.default_rng(0).uniform(0, 360, 8)))


@pytest.mark.parametrize("count", [1, 6])
@pytest.mark.parametrize("size", [SQUARE, WIDE])
@pytest.mark.parametrize("direction", [1, -1j, 1 + 1j, -0.37 + 0.61j])
def test_a_shift_of_8_percent_is_found_to_a_fraction_of_a_pixel(count, size, direction):
    aligner, side = Aligner.fit(series([0] * count, size=size)), np.sqrt(size[0] * size[1])
    shift = 0.08 * max(size) / side * direction
    pose = aligner.register(drawn(shift=shift, size=size))
    assert (aligner.kind, pose.angle, pose.reason) == ("shift", 0, None)
    assert abs(pose.shift - shift) * side < 0.2


@pytest.mark.parametrize(("part", "size"), [(key, SQUARE), (key, WIDE), (gear, SQUARE)])
def test_parts_at_any_angle_come_out_alike(part, size):
    rng = np.random.default_rng(1)
    aligner = Aligner.fit(series(rng.uniform(0, 360, 8), part, size))
    angles = rng.uniform(0, 360, 8)
    images = [drawn(part, angle, complex(*rng.uniform(-0.04, 0.04, 2)), size) for angle in angles]
    errors = np.array([aligner.register(image).angle for image in images]) - angles
    assert aligner.kind == "rigid"
    assert abs(wrapped(errors - errors[0])).max() < 1
    assert np.std([aligned(aligner, image) for image in images], axis=0).max() < 0.04


def test_a_disc_is_only_shifted():
    assert Aligner.fit(series([0, 70, 150, 260], disc)).kind == "shift"


@pytest.mark.parametrize("count", [2, 8])
@pytest.mark.parametrize("make", [grain, cloth, lambda seed: grain(seed, 1.5)])
def test_textures_are_left_alone(make, count):
    aligner, image = Aligner.fit([make(seed) for seed in range(count)]), make(99)
    assert aligner.kind == "none"
    assert aligned(aligner, image) is image


def test_a_coarse_texture_is_left_alone_though_it_matches_by_chance():
    assert Aligner.fit([grain(seed, 8) for seed in range(10)]).kind == "none"


@pytest.mark.parametrize("copies", [1, 3])
@pytest.mark.parametrize("make", [grain, cloth])
def test_one_image_of_a_texture_moves_no_other(make, copies):
    pose = Aligner.fit([make(0)] * copies).register(make(1))
    assert pose.is_identity
    assert pose.reason is None


@pytest.mark.parametrize(
    ("image", "words"),
    [
        (drawn(angle=180), "turned by 180°"),
        (drawn(shift=0.2j), "shifted by 20%"),
        (grain(0), "does not match"),
        (np.full((*SQUARE, 1), 0.3, np.float32), "blank"),
    ],
)
def test_what_cannot_be_aligned_stays_as_it_is_with_a_reason(still, image, words):
    pose = still.register(image)
    assert words in pose.reason
    assert still.warp(image, pose)[0] is image


def test_only_the_turns_of_training_are_undone():
    aligner = Aligner.fit(series([*np.linspace(-15, 15, 11), 180]))  # the last is a mistake
    poses = [aligner.register(drawn(angle=angle)) for angle in (-14, 12, 90, 180)]
    assert poses[1].angle - poses[0].angle == pytest.approx(26, abs=1)
    assert all(abs(pose.angle) < 45 for pose in poses[2:])


def test_limits_leave_out_the_arcs_between_two_usual_poses():
    angles = np.r_[np.linspace(-8, 8, 12), np.linspace(172, 188, 12)]
    asked = np.array([3.0, -175, 90, -60])
    kept = Limits.around(np.zeros(24, complex), angles, 1).nearest_angle(asked) == asked
    assert kept.tolist() == [True, True, False, False]


@pytest.mark.parametrize("count", [3, 8, 48])
def test_limits_of_evenly_spread_angles_cover_the_circle(count):
    rng, asked, covered = np.random.default_rng(0), np.arange(-179.0, 180), []
    for _ in range(100):
        angles = np.repeat(rng.uniform(-180, 180, count), 3)  # copies change nothing
        limits = Limits.around(np.zeros(len(angles), complex), angles, 1)
        covered.append(np.isclose(limits.nearest_angle(asked), asked).mean())
    assert np.mean(covered) > 0.98


@pytest.mark.parametrize("place", range(3))
def test_wrong_images_shape_neither_the_template_nor_the_limits(place):
    images = series([0] * 10)
    for wrong in (np.zeros_like(images[0]), drawn(angle=180)):
        images.insert(4 * place, wrong)
    aligner = Aligner.fit(images)
    assert aligner.kind == "shift"
    assert abs(aligner.register(drawn()).shift) < 0.002
    assert aligner.register(drawn(angle=180)).reason


def test_a_kind_that_is_asked_for_needs_no_example():
    one, moved = [drawn()], drawn(angle=130, shift=0.15)
    assert Aligner.fit(one, "rigid").register(moved).angle == pytest.approx(130, abs=1)
    assert abs(Aligner.fit(one, "shift").register(drawn(shift=0.2j)).shift - 0.2j) < 0.005
    assert Aligner.fit(one, "none").register(moved).is_identity
    with pytest.raises(ValueError, match="align must be one of auto, none, shift, rigid"):
        Aligner.fit(one, "affine")


def test_the_exposure_a_defect_and_the_resolution_do_not_move_the_pose(loose):
    usual = loose.register(drawn(angle=40))
    damaged = 0.6 * drawn(angle=40, size=(192, 192)) + np.linspace(0, 0.1, 192)[:, None, None]
    damaged[90:110, 90:110] = 1
    pose = loose.register(damaged)
    assert pose.angle == pytest.approx(usual.angle, abs=1.5)
    assert abs(pose.shift - usual.shift) < 0.01


@pytest.mark.parametrize("size", [SQUARE, (128, 128)])
def test_the_border_is_filled_without_a_seam(still, size):
    image = drawn(shift=0.08 - 0.06j, size=size) + np.float32(0.15)
    warped, valid = still.warp(image, still.register(image))
    assert 1 - valid.mean() == pytest.approx(1 - 0.905 * 0.925, abs=0.02)
    weights = still.weights(size, valid)
    assert not weights[~valid].any()
    assert weights[20:-20, 20:-20].min() > 0.999
    assert warped.dtype == np.float32
    assert warped[~valid].mean() == pytest.approx(0.35, abs=0.005)
    if size == SQUARE:
        assert warped[~valid].std() == pytest.approx(0.01, rel=0.2)


@pytest.mark.parametrize("mode", ["constant", "edge", "wrap"])
def test_a_part_that_a_shift_cuts_off_comes_back_whole(mode):
    def large(z):
        return (abs(z) < 0.46) & (abs(z) > 0.2)

    aligner, image = Aligner.fit(series([0] * 3, large)), drawn(large)
    moved = np.pad(image, ((5, 0), (0, 5), (0, 0)), mode)[:-5, 5:]
    assert abs(aligned(aligner, moved) - image).max() < 0.06


def test_a_shift_by_whole_pixels_is_undone_exactly(still):
    image = drawn()
    warped, valid = still.warp(np.roll(image, (3, -5), (0, 1)), Pose(0, (-5 + 3j) / 64))
    np.testing.assert_array_equal(warped[valid], image[valid])


def test_maps_and_masks_travel_between_the_frames_at_any_size():
    def spot(z):
        return abs(z - 0.2) < 0.1

    pose = Pose(70, 0.05 - 0.03j, WIDE[1] / WIDE[0])
    there = drawn(spot, 70, pose.shift, (168, 288))[..., 0] > 0.45
    here = drawn(spot, size=WIDE)[..., 0] > 0.45
    carried = pose.to_photograph(here, there.shape)
    assert (carried & there).sum() > 0.9 * (carried | there).sum()
    assert (pose.to_template(there, WIDE) != here).sum() < 0.1 * here.sum()
    ones = pose.to_photograph(np.ones((7, 12), np.float32), WIDE, fill=-1)
    assert set(ones.round(5).ravel()) == {-1, 1}


def test_the_background_counts_less_only_around_parts_that_move(still, loose):
    weights, part = loose.weights(SQUARE), aligned(loose, drawn(angle=33))[..., 0] > 0.3
    assert weights[part].min() > 0.99
    assert 0 < weights[0, 0] < 0.5
    assert (still.weights(SQUARE) == 1).all()
    assert (Aligner().weights((3, 4)) == 1).all()


def test_the_state_gives_the_same_aligner(loose):
    image = drawn(angle=200, shift=0.03)
    for again in (Aligner.from_state(loose.state()), pickle.loads(pickle.dumps(loose))):
        np.testing.assert_array_equal(aligned(again, image), aligned(loose, image))
        np.testing.assert_array_equal(again.weights(WIDE), loose.weights(WIDE))
    assert Aligner.from_state(Aligner().state()).kind == "none"


@pytest.mark.parametrize("name", ["template", "backdrop", "shifts", "angles", "settings"])
def test_a_damaged_state_is_refused(loose, name):
    for damage in (np.zeros(0), loose.state()[name] * np.nan):
        with pytest.raises(ValueError, match=name):
            Aligner.from_state(loose.state() | {name: damage})


@pytest.mark.parametrize("align", ["auto", "shift", "rigid"])
@pytest.mark.parametrize("shape", [(8, 8, 1), (8, 200, 3), (16, 16, 2)])
@pytest.mark.parametrize("spread", [0, 1e-12, 1e12])
def test_odd_images_give_finite_answers(align, shape, spread):
    images = (spread * np.random.default_rng(0).random((3, *shape))).astype(np.float32)
    with np.errstate(all="raise", under="ignore"):
        aligner = Aligner.fit(images[:2], align)
        assert np.isfinite(aligned(aligner, images[2])).all()
