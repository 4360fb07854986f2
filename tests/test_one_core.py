"""All four models stand on one core: a node is a lone updater, and a new type is one entry."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import destin
import seqshrink
from destin.detection.cells import CellNodes, MahalanobisScorer, blocks
from destin.detection.config import DetectorConfig
from destin.hierarchy.node import Node
from destin.readouts.class_nodes.calibration import calibrated
from destin.readouts.class_nodes.fitting import Choice, Fitting
from destin.readouts.class_nodes.statistics import ClassStatistics
from seqshrink import ShrinkageUpdater, StreamingDetector, StreamingMixture
from seqshrink.gaussians.adaptive import AdaptiveShrinkage
from seqshrink.gaussians.structures import Diagonal, Full
from seqshrink.mixture import settings
from seqshrink.toolkit import COVARIANCES, CovarianceType, Gaussians, Regularisation
from tests.destin.tiny import classifier, stripes

P = 5
RNG = np.random.default_rng(0)
OWNERS = np.arange(240) % 2
ROWS = (RNG.normal(size=(240, P)) @ RNG.normal(size=(P, P)) + 30 * OWNERS[:, None]).astype("f")
NEW = ROWS[:20] + RNG.normal(size=(20, P)).astype("f")


def assert_is_like(lone, density, k, rtol=1e-8):
    whitener = density.whiteners[k].astype(float)
    assert_allclose(density.means[k], lone.mean, rtol=rtol, atol=rtol)
    assert_allclose(whitener.T @ whitener, lone.precision, rtol=rtol, atol=rtol)
    scores = density.distances(NEW)[k] + density.logdets[k] + P * np.log(2 * np.pi)
    assert_allclose(-scores / 2, lone.logpdf(NEW), rtol=rtol)


def test_a_patch_node_is_a_lone_updater_given_its_rows_with_the_past_discounted():
    empty = Gaussians.empty(COVARIANCES["shrinkage"], 2, P, ridge=0.1)
    node = Node(empty.updated(ROWS[:100], OWNERS[:100]), np.full(2, 0.5), 1.0)
    node = node.learned([node.observe(ROWS[100:].T, np.zeros(140))], decay=0.3)
    weights = np.where(np.arange(240) < 100, 0.3, 1)
    for k in range(2):
        lone = ShrinkageUpdater(P, ridge=0.1).update(ROWS[k::2], weights[k::2])
        assert_is_like(lone, node.gaussians.density(), k)
        assert_allclose(node.gaussians.bank.mahalanobis(NEW.T)[k], lone.mahalanobis(NEW), 1e-3)


def test_a_class_node_without_pooling_is_a_lone_updater(monkeypatch):
    kind = COVARIANCES["shrinkage"]
    halves = (ClassStatistics.of(kind, ROWS[s], OWNERS[s], 2) for s in np.s_[:70, 70:])
    fitting = Fitting(kind, next(halves) + next(halves))
    fitting.head_trust = np.ones(2)  # no shrinkage of the means
    monkeypatch.setattr(Choice, "head", Regularisation(intensity=0.2, pooling=0, sizing=1))
    heads = calibrated(fitting, Choice(0.25, 1.0, 0, 0.2), 2).heads
    for k in range(2):
        assert_is_like(ShrinkageUpdater(P, shrinkage=0.2).update(ROWS[k::2]), heads, k, 1e-4)


def test_a_node_of_the_defect_detector_is_a_lone_updater():
    config, cells = DetectorConfig(places=2, centroids=2, prior=0), ROWS.reshape(-1, 2, 4, P)
    nodes = CellNodes.seeded(ROWS, (2, 4), config, 0).updated(cells[:7]).updated(cells[7:])
    for k, block in enumerate(blocks(2, 4, nodes.side)):
        lone = ShrinkageUpdater(P, "oas", ridge=config.ridge)
        lone.update(cells.reshape(-1, 8, P)[:, block].reshape(-1, P))
        assert_is_like(lone, MahalanobisScorer.of(nodes, config).placed, k, 1e-4)


def test_a_component_of_the_mixture_is_a_lone_updater_in_the_mixtures_units(monkeypatch):
    plain = settings.PURPOSES["clusters"]._replace(shrinkage=AdaptiveShrinkage())
    monkeypatch.setitem(settings.PURPOSES, "clusters", plain)
    weights = np.where(np.arange(240) % 15, 1.0, 3.0)  # if most were repeats, those would not count
    mixture = StreamingMixture(2).fit(ROWS, sample_weight=weights)
    fit = mixture._fit()
    for k in range(2):
        lone = ShrinkageUpdater(P, "oas").update(fit.units.apply(ROWS[k::2]), weights[k::2])
        assert_is_like(lone, fit.density, k, 1e-6)
        assert_allclose(mixture.means_[k], np.average(ROWS[k::2], 0, weights[k::2]))


@pytest.fixture(params=[Full(), Diagonal()], ids=["full", "diagonal"])
def spherical(request, monkeypatch):
    """A type that no model knows of: each Gaussian has a single variance."""
    monkeypatch.setitem(COVARIANCES, "spherical", CovarianceType(request.param, intensity=1.0))
    return "spherical"


def assert_are_spheres(whiteners):
    for whitener in whiteners:
        matrix = whitener if whitener.ndim == 2 else np.diag(whitener)
        assert_allclose(matrix, matrix[0, 0] * np.eye(len(matrix)), atol=1e-5 * matrix[0, 0])


def test_patch_nodes_and_class_nodes_accept_a_new_type(spherical, tmp_path):
    X, y = stripes(90)
    classifier(covariance=spherical, readout="qda").fit(X, y).save(tmp_path / "model")
    model = destin.load(tmp_path / "model")
    assert model.score(*stripes(60, seed=1)) > 0.8
    assert_are_spheres(model._model.network.layers[0].nodes[0].gaussians.density().whiteners)
    assert_are_spheres(model._model.predictor.heads.whiteners)


def test_the_defect_detector_accepts_a_new_type(spherical, tmp_path):
    images = np.random.default_rng(0).integers(100, 140, (14, 32, 32), np.uint8)
    images[-1, 8:20, 8:20] = 0
    detector = destin.DestinDetector(spherical, false_alarm_rate=0.1, size=32).fit(images[:12])
    detector.save(tmp_path / "model")
    scores = destin.load(tmp_path / "model").score_samples(images[12:])
    assert_allclose(scores, detector.score_samples(images[12:]))
    assert scores[1] < scores[0]


@pytest.mark.parametrize("model", [StreamingMixture, StreamingDetector])
def test_the_mixture_accepts_a_new_type(spherical, model, tmp_path):
    seqshrink.save(model(covariance=spherical).fit(ROWS), tmp_path / "model")
    mixture = seqshrink.load(tmp_path / "model")
    assert mixture.score_samples(ROWS).mean() > mixture.score_samples(ROWS + 15).mean()
    if model is StreamingMixture:  # the detector adds each column's own noise
        assert_are_spheres(mixture._fit().density.whiteners)


@pytest.mark.parametrize("covariance", COVARIANCES)
def test_the_mixture_finds_two_clusters_with_every_type(covariance):
    labels = StreamingMixture(2, covariance=covariance).fit(ROWS).predict(ROWS)
    assert (labels == OWNERS).all()
