import numpy as np
import pytest
from numpy.testing import assert_allclose
from PIL import Image
from scipy import ndimage
from scipy.spatial.distance import cdist
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

from destin.detection import filters, folds
from destin.detection.calibration import MOST_ROWS, CalibrationSet
from destin.detection.cells import CellNodes, MahalanobisScorer, blocks
from destin.detection.config import DetectorConfig
from destin.detection.grids import enlarged
from experiments.destin.detection import tables
from experiments.destin.detection.peers import coreset
from seqshrink import ShrinkageUpdater
from seqshrink.toolkit import COVARIANCES, Gaussians, with_pooled_prior


@pytest.mark.parametrize("covariance", ["shrinkage", "diagonal"])
def test_streamed_nodes_measure_batch_mahalanobis_distances(covariance):
    rng = np.random.default_rng(0)
    X = (rng.normal(size=(31, 4, 6, 5)) @ rng.normal(size=(5, 5))).astype(np.float32)
    config = DetectorConfig(covariance, centroids=3, places=6, ridge=0.01, prior=0)
    nodes = CellNodes.seeded(X.reshape(-1, 5), (4, 6), config, 0).updated(X[:7]).updated(X[7:30])
    found = MahalanobisScorer.of(nodes, config).distances(X[30])

    def distances(train, rows):
        train = train.reshape(-1, 5).astype(float)
        matrix = ShrinkageUpdater(5, "oas", ridge=0.01).update(train).covariance
        if covariance == "diagonal":
            matrix = np.diag(train.var(axis=0, ddof=1) + 0.01)
        centre = train.mean(axis=0)[None]
        return cdist(rows.reshape(-1, 5), centre, "mahalanobis", VI=np.linalg.inv(matrix)) / 5**0.5

    assert_allclose(
        found[0, 2:, 2:4].ravel(), distances(X[:30, 2:, 2:4], X[30, 2:, 2:4])[:, 0], 1e-4
    )
    rows = X[:30].reshape(-1, 5)
    owners = cdist(rows, nodes.centres).argmin(axis=1)
    shared = np.min([distances(rows[owners == k], X[30]) for k in range(3)], axis=0)
    assert_allclose(found[1].ravel(), shared[:, 0], 1e-4)


@pytest.mark.parametrize("covariance", ["shrinkage", "diagonal"])
def test_the_pooled_prior_counts_as_so_many_rows_of_the_within_node_covariance(covariance):
    rng, owners = np.random.default_rng(0), np.repeat([0, 1], [6, 90])
    rows = rng.normal(size=(96, 4)) @ rng.normal(size=(4, 4)) + 9 * owners[:, None]
    nodes = Gaussians.empty(COVARIANCES[covariance], 2, 4, 0.1, shrinkage=0.0).updated(rows, owners)
    within = LinearDiscriminantAnalysis(solver="lsqr").fit(rows, owners).covariance_
    wanted = (6 * np.cov(rows[:6].T) + 20 * within) / 26 + 0.1 * np.eye(4)
    wanted = np.diag(np.diag(wanted)) if covariance == "diagonal" else wanted
    centre = rows[:6].mean(axis=0)[None]
    distances = cdist(rows, centre, "mahalanobis", VI=np.linalg.inv(wanted))[:, 0]
    assert_allclose(with_pooled_prior(nodes, 20, 0.1).distances(rows)[0], distances**2)


@pytest.mark.parametrize("shape", [(4, 4, 1), (50, 20, 4), (2, 16, 3)])
def test_blocks_cover_every_cell(shape):
    assert set(blocks(*shape).ravel()) == set(range(shape[0] * shape[1]))


@pytest.mark.parametrize("cell", [8, 2])
def test_line_filters_are_second_derivatives_of_gaussians(cell):
    plane, grid = np.zeros((64, 80), np.float32), (64 // cell, 80 // cell)
    plane[20:44, 30] = plane[40, 40:60] = -1
    found = filters.lines(plane, grid) ** 2
    for index, turn in ((5, 1), (13, -1)):  # dark lines: upright, and flat
        sigmas = (filters.ALONG, filters.ACROSS)[::turn]
        response = ndimage.gaussian_filter(plane, sigmas, order=(0, 2)[::turn])
        wanted = filters.pooled(np.maximum(response, 0) ** 2, *grid)
        assert_allclose(found[index], wanted, atol=0.06 * wanted.max())


def test_maps_are_enlarged_as_pillow_does():
    cells = np.random.default_rng(0).normal(size=(4, 6)).astype(np.float32)
    wanted = Image.fromarray(cells).resize((50, 37), Image.Resampling.BILINEAR)
    assert_allclose(enlarged(cells, 37, 50), wanted, atol=1e-5)


def test_twins_share_a_fold_wherever_they_lie():
    rng = np.random.default_rng(0)
    parts = ndimage.gaussian_filter(rng.random((20, 32, 32, 1), np.float32), (0, 1, 1, 0))
    images = np.concatenate([parts * exposure for exposure in (0.5, 0.7, 1)])
    found = folds.assign(np.array([folds.sketch(image) for image in images]), np.arange(60))
    assert (found.reshape(3, 20) == found[:20]).all()
    assert np.bincount(found).tolist() == [12] * folds.FOLDS


def calibration(count, trained_on, fair=True):
    rows = np.arange(count)
    return CalibrationSet(
        rows, rows, rows % 5, 0 * rows + trained_on, (rows >= 0) == fair, rows, rows, rows
    )


def test_the_calibration_set_is_bounded_and_drops_what_weak_nodes_scored():
    assert len(calibration(900, 1500).after(calibration(900, 800)).trimmed()) == MOST_ROWS
    assert set(calibration(50, 48).after(calibration(8, 6)).trimmed().trained_on) == {48}
    assert len(calibration(3, 200).after(calibration(50, 40)).trimmed()) == 53
    assert calibration(2000, 60, fair=False).after(calibration(50, 40)).trimmed().fair.sum() == 50


def test_the_studys_coreset_is_the_greedy_one():
    rows, picks, nearest = np.random.default_rng(0).normal(size=(4500, 4)), [0], np.inf
    for _ in range(300):
        nearest = np.minimum(nearest, cdist(rows, rows[picks[-1:]])[:, 0])
        picks.append(int(nearest.argmax()))
    assert coreset(rows, 301) == picks


def test_the_manuals_tables_are_those_of_the_results():
    page = tables.PAGE.read_text("utf-8")
    assert tables.filled(page) == page
