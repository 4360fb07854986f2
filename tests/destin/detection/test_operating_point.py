from copy import copy

import numpy as np
import pytest
from scipy import stats
from sklearn.metrics import roc_curve

from destin import load
from destin.detection.operating_point import choose
from tests.destin.detection.parts import fitted, marked, rings

PARTS, DEFECTIVE = np.concatenate([rings(5, 7), marked(4)[0]]), np.arange(9) >= 5


@pytest.mark.parametrize("seed", range(5))
def test_the_threshold_is_the_best_point_of_the_roc_curve(seed):
    rng = np.random.default_rng(seed)
    good, bad = rng.normal(5, 1, 30).round(1), rng.normal(6.5, 1, 12).round(1)
    alarms, hits, _ = roc_curve(np.arange(42) >= 30, np.r_[good, bad])
    threshold = choose(good[:0], bad, good).threshold
    gain = (bad > threshold).mean() - (good > threshold).mean()
    assert gain == pytest.approx((hits - alarms).max())


@pytest.mark.parametrize("gap, defects", [(2, 5), (2, 30), (4, 10)])
def test_the_intervals_cover_what_new_parts_get(gap, defects):
    rng, covered = np.random.default_rng(0), []
    for _ in range(100):
        point = choose(
            rng.normal(5, 1, 10), rng.normal(5 + gap, 1, defects), rng.normal(5, 1, size=100)
        )
        truths = stats.norm.sf(point.threshold, [5 + gap, 5])
        low, high = np.transpose([point.recall_interval, point.false_alarm_interval])
        covered.append((low <= truths) & (truths <= high))
    assert (np.mean(covered, axis=0) >= 0.92).all()


def test_held_out_scores_count_unless_the_good_parts_have_drifted():
    held_out, bad = np.linspace(3, 5, 200), np.array([20.0, 30.0])
    steady, drifted = (choose(np.array([3.5, 4, 4.5]) + shift, bad, held_out) for shift in (0, 9))
    assert (steady.held_out, drifted.held_out) == (200, 0)
    assert steady.false_alarm_interval[1] < 0.03 and drifted.false_alarm_interval[1] > 0.7
    assert "score higher" in str(drifted) and "score higher" not in str(steady)
    assert 13.5 < drifted.threshold < 20
    assert steady.recall_interval[0] < 0.2  # two defects prove little


def test_calibrating_sets_and_saves_the_threshold_and_learns_nothing(tmp_path):
    detector = copy(fitted())
    point = detector.calibrate(PARTS, DEFECTIVE.astype(int).tolist())
    assert list(detector.predict(PARTS) == -1) == list(DEFECTIVE)
    assert list(detector.score_samples(PARTS)) == list(fitted().score_samples(PARTS))
    assert "4 defective and 5 good parts" in str(point) and "95% interval" in str(point)
    detector.save(tmp_path / "m")
    assert load(tmp_path / "m").offset_ == -point.threshold != fitted().offset_


def test_copies_of_parts_do_not_narrow_the_intervals():
    with pytest.warns(UserWarning, match="Left out 18 images"):
        thrice = copy(fitted()).calibrate(np.tile(PARTS, (3, 1, 1)), np.tile(DEFECTIVE, 3))
    assert thrice == copy(fitted()).calibrate(PARTS, DEFECTIVE)


def test_training_images_do_not_pass_for_new_good_parts():
    with pytest.warns(UserWarning, match="Left out 5 good parts"):
        point = copy(fitted()).calibrate(np.concatenate([rings(30)[:5], PARTS[5:]]), DEFECTIVE)
    assert point.good == 0


@pytest.mark.parametrize(
    "labels, message",
    [
        (DEFECTIVE[1:], "one label for each of 9 images"),
        (1 - 2 * DEFECTIVE, "labels == -1"),
        (np.where(DEFECTIVE, "bad", "good"), "must be True or 1"),
        (np.where(DEFECTIVE, 1, np.nan), "must be True or 1"),
        (np.zeros(9), "needs a defective part"),
        (~DEFECTIVE, "check the labels"),
    ],
)
def test_wrong_labels_leave_the_threshold_alone(labels, message):
    detector = copy(fitted())
    with pytest.raises(ValueError, match=message):
        detector.calibrate(PARTS, labels)
    assert detector.threshold is None
