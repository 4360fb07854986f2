"""Training images as a production line gives them: with copies, and with some that are wrong."""

import copy
import warnings

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from destin import load
from destin.detection import learning
from tests.destin.detection.parts import detector, fitted, marked, rings, write


def noise(count, seed=0, side=32):
    return np.random.default_rng(seed).normal(0.5, 0.05, (count, side, side)).astype(np.float32)


def spotted(count, seed=1):
    """All with the same defect, so that each would hide behind the others."""
    images = noise(count, seed, 64)
    images[:, 20:30, 24:34] -= 0.3
    return images


def frames(parts, each, spread):
    rng = np.random.default_rng(5)
    return parts.repeat(each, axis=0) + rng.normal(0, spread, (len(parts) * each, 32, 32))


def flagged(model, images):
    return (model.predict(images) == -1).mean()


@pytest.mark.parametrize("make", [noise, rings])
def test_clean_images_are_all_kept_without_a_word(make):
    with warnings.catch_warnings(action="error"):
        model = detector().fit(make(40, 3))
    assert not len(model.suspects_) and model.n_distinct_ == model.n_samples_seen_ == 40


@pytest.mark.parametrize("level, count", [(0, 1), (255, 1), (0, 5)])
def test_blank_frames_are_named_and_left_out(level, count):
    X = np.concatenate([np.full((count, 32, 32), level, np.uint8), rings(30)])
    with pytest.warns(UserWarning, match="Left out.*image 0"):
        model = detector().fit(X)
    assert model.suspects_.tolist() == list(range(count)) and model.n_samples_seen_ == 30
    assert model.threshold_ == pytest.approx(fitted().threshold_, rel=0.2)
    assert flagged(model, marked(8)[0]) == flagged(model, X[:1]) == 1


def test_a_dark_frame_is_left_out_even_of_four_images():
    X = rings(4)
    X[2] = np.random.default_rng(0).integers(0, 3, (32, 32))
    with pytest.warns(UserWarning):
        assert detector().fit(X).suspects_.tolist() == [2]


def test_a_tenth_of_defects_that_are_alike_are_left_out_unless_screening_is_off():
    X = noise(50, side=64)
    X[3::10] = spotted(5)
    with pytest.warns(UserWarning, match=r"Left out.*\(5 images\)"):
        model = detector(size=64).fit(X)
    assert model.suspects_.tolist() == [3, 13, 23, 33, 43]
    assert flagged(model, spotted(10, 2)) == 1
    trusting = detector(size=64, screen=False).fit(X)
    assert trusting.n_samples_seen_ == 50 and not len(trusting.suspects_)
    assert (trusting.score_samples(spotted(4, 2)) > model.score_samples(spotted(4, 2))).all()


@pytest.mark.parametrize("wrong", [marked(1)[0], np.zeros((3, 32, 32), np.uint8)])
def test_wrong_images_in_a_later_batch_are_named_by_their_files_and_change_nothing(wrong, tmp_path):
    model, X = copy.copy(fitted()), marked(2, 5)[0]
    with pytest.warns(UserWarning, match=r"Left out.*000\.png"):
        model.partial_fit(sorted(write(tmp_path, wrong).iterdir()))
    assert model.n_samples_seen_ == 30 and len(model.suspects_) == len(wrong)
    assert_array_equal(model.decision_function(X), fitted().decision_function(X))


def test_images_beyond_those_that_are_held_out_are_screened_too(monkeypatch):
    monkeypatch.setattr(learning, "MOST_ROWS", 15)
    X = rings(30)
    X[7] = marked(1)[0][0]
    with pytest.warns(UserWarning, match="Left out.*image 7"):
        assert detector().fit(X).n_samples_seen_ == 29


def test_exact_copies_change_nothing_in_one_batch_or_in_two(tmp_path):
    with pytest.warns(UserWarning, match="count as 30 distinct images"):
        model = detector().fit(np.tile(rings(30), (3, 1, 1)))
    with pytest.warns(UserWarning, match="5 of 5 images are copies"):
        model.partial_fit(rings(30)[:5]).save(tmp_path / "m")
    model, X = load(tmp_path / "m"), rings(3, 9)
    assert (model.n_samples_seen_, model.n_distinct_) == (95, 30)
    assert_array_equal(model.decision_function(X), fitted().decision_function(X))


@pytest.mark.parametrize("make, spread", [(noise, 0.002), (noise, 0.02), (rings, 2 / 255)])
def test_noisy_frames_of_six_parts_count_as_six(make, spread):
    parts = make(46) / (255 if make is rings else 1)
    with pytest.warns(UserWarning) as caught:
        model = detector().fit(frames(parts[:6], 10, spread))
    said = " ".join(str(one.message) for one in caught)
    assert "count as 6 distinct images" in said and "expect up to 14%" in said
    assert model.n_distinct_ == 6 and flagged(model, frames(parts[6:], 1, spread)) < 0.35


def test_new_frames_of_known_parts_do_not_lower_the_threshold():
    model = copy.copy(fitted())
    with pytest.warns(UserWarning, match="near copies"):
        model.partial_fit(frames(rings(30) / 255, 1, 0.003))
    assert model.n_distinct_ == len(model.held_out_scores_) == 30
    assert model.threshold_ == fitted().threshold_


def test_two_variants_of_a_product_are_no_copies():
    X = rings(40)
    X[::2, 4:12, 4:12] += 60
    assert detector().fit(X).n_distinct_ == 40
