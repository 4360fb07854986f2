"""Maps, nodes and views, each against a slow and obvious reference."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import logsumexp, softmax
from scipy.stats import multivariate_normal, norm
from threadpoolctl import threadpool_info, threadpool_limits

from destin import LayerSpec
from destin.data import as_images
from destin.data.derived import Joined
from destin.hierarchy import geometry
from destin.hierarchy.node import Node
from destin.threads import map_chunks
from seqshrink import toolkit
from tests.destin.tiny import stripes

quick = settings(max_examples=40, derandomize=True, deadline=None)
sides, steps = st.integers(1, 9), st.integers(1, 3)

MEANS = np.array([[0.0, 0.0], [12.0, 0.0], [0.0, 12.0]])
COVARIANCES = np.array([[[1, 0.8], [0.8, 1]], [[1, -0.6], [-0.6, 0.5]], [[0.3, 0], [0, 2]]])


@quick
@given(sides, sides, steps, steps, steps, st.integers(0, 2))
def test_patches_equal_a_loop_over_pixels(height, width, size, spacing, stride, padding):
    below = np.random.default_rng(0).random((2, height, width, 3), np.float32)
    spec = LayerSpec(1, size=size, spacing=spacing, stride=stride, padding=padding)
    reach = (size - 1) * spacing + 1
    spare = [max(2 * padding, reach - side) for side in (height, width)]
    padded = np.pad(below, [(0, 0), *((s // 2, s - s // 2) for s in spare), (0, 0)])
    tops, lefts = (range(0, side - reach + 1, stride) for side in padded.shape[1:3])
    found = geometry.patches(below, spec)
    assert found.shape == (2 * size**2, len(tops), len(lefts), 3)
    for row, column in np.ndindex(found.shape[1:3]):
        window = padded[:, tops[row] :, lefts[column] :][:, :reach:spacing, :reach:spacing]
        assert_array_equal(found[:, row, column], window.transpose(1, 2, 0, 3).reshape(-1, 3))


@quick
@given(sides, sides, sides, sides)
def test_pooling_is_a_gaussian_average_about_each_cell(height, width, rows, columns):
    def weights(length, cells, cell):
        if cells == length:
            return np.eye(length)[cell]
        step = length / cells
        return norm.pdf(np.arange(length) + 0.5, (cell + 0.5) * step, geometry.POOL_WIDTH * step)

    below = np.random.default_rng(0).random((2, height, width, 3), np.float32)
    rows, columns = min(rows, height), min(columns, width)
    found = geometry.pooled(below, rows, columns)
    for row, column in np.ndindex(rows, columns):
        window = np.outer(weights(height, rows, row), weights(width, columns, column))
        expected = np.einsum("chwn,hw->cn", below, window / window.sum())
        assert_allclose(found[:, row, column], expected, atol=3e-4)


def mixture(rng, count=1500):
    parts = map(rng.multivariate_normal, MEANS, COVARIANCES, [count // 3] * 3)
    return rng.permutation(np.vstack(list(parts))).T.astype(np.float32)


def empty(count):
    return toolkit.Gaussians.empty(toolkit.COVARIANCES["shrinkage"], count, 2, 1e-3)


def taught(node, rng, rounds):
    for _ in range(rounds):
        node = node.learned([node.observe(mixture(rng), rng.random(1500))], 0.5)
    return node


@pytest.fixture(scope="module")
def node():
    rng = np.random.default_rng(0)
    return taught(Node.seeded(empty(3), mixture(rng), 0), rng, 10)


def log_densities(node, samples):
    gaussians = [multivariate_normal(m.mean, m.covariance) for m in node.gaussians.members]
    return np.array([gaussian.logpdf(samples.T) for gaussian in gaussians])


def test_a_node_recovers_a_known_mixture(node):
    for mean, covariance in zip(MEANS, COVARIANCES, strict=True):
        member = min(node.gaussians.members, key=lambda member: np.linalg.norm(member.mean - mean))
        assert_allclose(member.mean, mean, atol=0.15)
        assert_allclose(member.covariance, covariance, atol=0.2)


def test_the_log_likelihood_is_that_of_scipys_mixture(node):
    samples = mixture(np.random.default_rng(1), 90)
    sizes = np.array([[member.n + 1] for member in node.gaussians.members])
    expected = logsumexp(log_densities(node, samples), axis=0, b=sizes / sizes.sum())
    assert_allclose(node.log_likelihood(samples), expected, rtol=1e-4)


def test_beliefs_at_a_temperature_of_two_are_the_posterior(node):
    samples = np.random.default_rng(1).uniform(0, 8, (2, 200)).astype(np.float32)
    expected = softmax(log_densities(node, samples), axis=0)
    assert_allclose(node.believe(samples, "softmax", 2 / node.gap), expected, atol=1e-4)


def test_starvation_revives_an_idle_centroid():
    rng = np.random.default_rng(0)
    rows = np.vstack([mixture(rng).T, rng.normal(60, 1, (20, 2))])
    bank = empty(2).updated(rows, np.repeat([0, 1], [1500, 20]))
    idle = Node(bank, np.full(2, 0.5), 1.0)
    assert idle.observe(mixture(rng), rng.random(1500)).wins[1] == 0
    revived = taught(idle, rng, 50)
    assert revived.observe(mixture(rng), rng.random(1500)).wins.min() > 75
    assert np.abs(revived.gaussians.members[1].mean).max() < 15


@quick
@given(st.lists(st.integers(0, 8), max_size=12))
def test_joined_images_read_like_one_array(indices):
    whole = as_images(stripes(9)[0])[0]
    joined = Joined(whole.take(np.arange(5)), whole.take(np.arange(5, 9)))
    assert_array_equal(joined.read(indices), whole.read(indices))
    assert_array_equal(joined.take(indices).read(np.arange(len(indices))), whole.read(indices))


def test_threads_keep_the_order_and_give_blas_back_after_an_error():
    with threadpool_limits(2):
        before = threadpool_info()
        assert_array_equal(np.concatenate(map_chunks(np.negative, 50, 7)), -np.arange(50))
        with pytest.raises(IndexError):
            map_chunks(lambda chunk: chunk[6], 50, 7)
        assert threadpool_info() == before
