"""The class nodes on made-up features, against refits and known truths."""

from functools import reduce

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import log_softmax, softmax
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

from destin.readouts.class_nodes import calibration, newcomers, rotation, statistics
from destin.readouts.class_nodes.fitting import SHARED_ALONE, Choice, Fitting
from destin.readouts.class_nodes.rotation import Rotation
from destin.readouts.class_nodes.statistics import ClassStatistics
from seqshrink.toolkit import COVARIANCES

FULL = COVARIANCES["shrinkage"]


@pytest.fixture(autouse=True)
def narrow_heads(monkeypatch):
    monkeypatch.setattr(statistics, "HEAD", 8)


def clouds(count, width=21, classes=3, seed=0, apart=0.5):
    """Classes that differ in mean and in shape, as rows that half precision holds exactly."""
    world, rng = np.random.default_rng(width), np.random.default_rng(seed)
    y = np.arange(count) % classes
    mixing = np.eye(width) + world.normal(size=(width, width)) / width**0.5
    rows = rng.normal(size=(count, width)) * world.uniform(0.6, 1.6, (classes, width))[y]
    rows = rows @ mixing + apart * world.normal(size=(classes, width))[y]
    return rows.astype(np.float16).astype(np.float32), y


def solved(rows, y, covariance="shrinkage", classes=None):
    kind, classes = COVARIANCES[covariance], classes or y.max() + 1
    fitting = Fitting(kind, ClassStatistics.of(kind, rows, y, classes))
    return calibration.calibrated(fitting, fitting.choose(), classes)


def within(rows, y):
    means = np.array([rows[y == k].mean(axis=0, dtype=np.float64) for k in np.unique(y)])
    return means, (rows - means[y]).T @ (rows - means[y])


@pytest.mark.parametrize("beliefs", [True, False])
def test_the_rotation_keeps_distances_and_puts_the_widest_directions_first(beliefs, monkeypatch):
    monkeypatch.setattr(rotation, "COMPONENTS", 5)
    features, _ = clouds(2000, 40)
    features[:, :20] += 9 * features[:, :1]
    features -= beliefs * features.min()
    given = features**2 if beliefs else features
    encoder = Rotation.fit(given, (40,), 0)
    assert (np.ptp(encoder.scales) > 0) == beliefs
    standard = (features - encoder.mean) * encoder.scales
    turned = encoder.apply(given) / encoder.gains
    assert_allclose(turned[:50] @ turned[:50].T, standard[:50] @ standard[:50].T, atol=1e-5)
    assert turned[:, 0].var() == pytest.approx(np.linalg.eigvalsh(np.cov(standard.T))[-1], rel=0.01)


@pytest.mark.parametrize("width", [20, 21])
@pytest.mark.parametrize("form", [FULL, COVARIANCES["diagonal"]])
def test_statistics_add_up_to_the_whole(form, width):
    rows, y = clouds(900, width)
    rows, y = rows[y.argsort()], np.sort(y)
    parts = (
        ClassStatistics.of(form, rows[i : i + 70], y[i : i + 70], 3) for i in range(0, 900, 70)
    )
    merged, whole = reduce(ClassStatistics.__add__, parts), ClassStatistics.of(form, rows, y, 3)
    means, scatter = within(rows, y)
    assert_allclose(merged.tied.means, means, atol=1e-5)
    assert_allclose(merged.tied.scatter.values, whole.tied.scatter.values, rtol=1e-4, atol=1e-2)
    assert merged.tied.scatter.trace == pytest.approx(scatter.trace(), rel=1e-5)
    assert_allclose(merged.heads.statistics[1].variances, rows[y == 1, :8].var(axis=0), rtol=1e-5)
    assert_array_equal(merged.held_out, whole.held_out)


def test_heads_narrow_as_classes_arrive():
    rows, y = clouds(60)
    few = ClassStatistics.of(FULL, rows, y, 3).relabelled(np.array([2, 5, 30]), 40)
    many = ClassStatistics.of(FULL, rows, np.array([2, 5, 30])[y], 40)
    assert few.heads.statistics[5].variances.shape == (4,)
    assert_allclose(few.heads.statistics[5].scatter.lower, many.heads.statistics[5].scatter.lower)
    assert_array_equal(few.kept.labels, many.kept.labels)


def test_the_shared_gaussian_is_scikit_learns_linear_discriminant():
    (rows, y), new = clouds(900), clouds(50, seed=1)[0]
    fitting = Fitting(FULL, ClassStatistics.of(FULL, rows, y, 3))
    fitting.searches = False  # so that the head counts as the tail does
    predictor = calibration.calibrated(fitting, fitting.choose()._replace(shared_intensity=0.25), 3)
    peer = LinearDiscriminantAnalysis("lsqr", shrinkage=0.25).fit(rows, y).predict_log_proba(new)
    costs = (new @ predictor.slopes + predictor.offsets) / SHARED_ALONE
    assert_allclose(log_softmax(-costs / 2, axis=1), peer, atol=0.02, rtol=0.01)


@pytest.mark.parametrize("covariance", ["shrinkage", "diagonal"])
def test_held_out_costs_are_those_of_a_model_that_never_saw_the_row(covariance):
    (rows, y), kind = clouds(90, 21), COVARIANCES[covariance]
    choice, fitting = (
        Choice(0.25, 1.0, 0.6, 0.1),
        Fitting(kind, ClassStatistics.of(kind, rows, y, 3)),
    )

    def costs(model, row):
        found = calibration.calibrated(model, choice, 3).costs(row[None])[0][0]
        return found - found.mean()

    held_out = fitting.costs(choice) - fitting.costs(choice).mean(axis=1, keepdims=True)
    refits, fitted = [], []
    for row in fitting.held.sample.rows[:8]:
        others = (rows != row).any(axis=1)
        refits.append(
            costs(Fitting(kind, ClassStatistics.of(kind, rows[others], y[others], 3)), row)
        )
        fitted.append(costs(fitting, row))
    # A refit also changes the divisors and the shrinkage of the means, which leave-one-out holds.
    assert np.abs(held_out[:8] - refits).mean() < 0.15 * np.abs(np.subtract(fitted, refits)).mean()


def test_correlations_pay_and_probabilities_are_calibrated():
    (rows, y), (new, truth) = clouds(1500, apart=0.2), clouds(6000, seed=1, apart=0.2)
    accuracy = {}
    for covariance in COVARIANCES:
        chances = softmax(solved(rows, y, covariance).logits(new), axis=1)
        accuracy[covariance] = (chances.argmax(axis=1) == truth).mean()
        assert chances.max(axis=1).mean() == pytest.approx(accuracy[covariance], abs=0.05)
    assert accuracy["shrinkage"] > max(accuracy["diagonal"], accuracy["kmeans"]) + 0.1
    assert accuracy["shrinkage"] > accuracy["sample"] - 0.02


def test_a_class_of_three_wide_rows_is_found_and_costs_the_others_little():
    (rows, y), (new, truth) = clouds(1600, 300, 4), clouds(800, 300, 4, seed=1)
    few = (y < 3) | (np.arange(1600) < 12)
    right = solved(rows[few], y[few]).logits(new).argmax(axis=1) == truth
    assert right[truth == 3].mean() > 0.6 and right[truth < 3].mean() > 0.98


def test_the_usual_familiarities_are_those_of_new_rows():
    predictor, new = solved(*clouds(150, 60)), clouds(3000, 60, seed=1)[0]
    for share in (0.1, 0.5):
        below = predictor.familiarity(new) < np.quantile(predictor.usual, share)
        assert below.mean() == pytest.approx(share, abs=0.1)
    assert np.median(predictor.familiarity(3 * new)) < predictor.usual[0]


@pytest.mark.parametrize("covariance", COVARIANCES)
@pytest.mark.parametrize(
    ("count", "width", "classes"), [(1, 21, 1), (9, 21, 1), (5, 21, 5), (4, 1, 2), (600, 21, 150)]
)
def test_any_number_of_rows_and_classes(covariance, count, width, classes):
    rows, y = clouds(count, width, classes, apart=9)
    predictor = solved(rows, y, covariance, classes + 1)
    chances = softmax(predictor.logits(rows), axis=1)
    assert_array_equal(chances.argmax(axis=1), y)
    assert not chances[:, -1].any() and np.isfinite(predictor.familiarity(rows)).all()


@pytest.mark.parametrize("covariance", COVARIANCES)
def test_identical_rows_leave_the_priors(covariance):
    predictor = solved(np.ones((8, 21), np.float32), np.arange(8) // 6, covariance)
    assert_allclose(softmax(predictor.logits(np.ones((1, 21), np.float32))), [[0.75, 0.25]])


def test_unshrunk_heads_of_few_rows_do_not_leave_the_decision_to_the_priors(monkeypatch):
    monkeypatch.setattr(statistics, "HEAD", 60)
    (rows, y), (new, truth) = clouds(91, 80, apart=2), clouds(300, 80, seed=1, apart=2)
    rows = rows * np.float32(1.0003) + 9  # so that half precision rounds them
    logits = solved(rows, y, "sample").logits(new + 9)
    assert (logits.argmax(axis=1) == truth).mean() > 0.95


def test_a_new_class_between_two_close_ones_is_not_pulled_away_from_them(monkeypatch):
    rng, y = np.random.default_rng(0), np.arange(3000) % 5
    centres = np.zeros((5, 400))
    centres[:, 20:22] = [[8, 5], [8, -5], [-8, 5], [-8, -5], [14, 0]]
    rows = (rng.normal(size=(3000, 400)) + centres[y]).astype(np.float32)
    few, new = np.flatnonzero((y[:2000] < 4) | (np.arange(2000) < 10)), rows[2004::5]
    anchored = (solved(rows[few], y[few]).logits(new).argmax(axis=1) == 4).mean()
    monkeypatch.setattr(newcomers, "LEAST_PRIOR", 0)
    assert anchored > (solved(rows[few], y[few]).logits(new).argmax(axis=1) == 4).mean() + 0.3
