"""The kernel on the tiles of every processor, at every edge of a tile and of a block of rows."""

import os
import re
import subprocess
import sys
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from numba import njit
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import softmax

from seqshrink.bank import kernel, tiles


def assert_equals_plain_products(count, p, n, full):
    rng = np.random.default_rng([count, p, n])
    weights = rng.standard_normal((count, p, p + 1 if full else 2), np.float32)
    matrices = np.tril(weights[:, :, 1:]) if full else weights[:, :, 1:] * np.eye(p)
    centre, samples = rng.standard_normal(p, np.float32), rng.standard_normal((p, n), np.float32)
    offsets, totals = rng.random(count, np.float32), rng.random(n, np.float32)
    scores = kernel.scores(weights, offsets, centre, samples)
    whitened = weights[:, :, :1] + matrices @ (samples - centre[:, None])
    assert_allclose(scores, offsets[:, None] + (whitened**2).sum(axis=1), rtol=1e-4, atol=1e-5)
    beliefs = kernel.scores(weights, offsets, centre, samples, kernel.SOFTMAX, 3.0, totals)
    assert_allclose(beliefs, softmax(-scores.astype(float) / 3, axis=0) * totals, 5e-5, 1e-12)
    leads = np.maximum(scores.mean(axis=0) - scores - 0.5, 0) ** 2
    leads += 1e-10 * (scores == scores.min(axis=0))
    for rule, shares in (kernel.TRIANGLE, leads), (kernel.RECIPROCAL, 1 / scores.clip(1e-3)):
        beliefs = kernel.scores(weights, offsets, centre, samples, rule, 0.5, totals)
        assert_allclose(beliefs, shares / shares.sum(axis=0) * totals, 1e-3, 1e-5)


SIZES = [(1, 0), (1, 65), (2, 24), (3, 25), (5, 1), (6, 7), (7, 16), (8, 63), (13, 64), (4, 131)]


@pytest.mark.parametrize("full", [True, False])
def test_every_edge(full):
    for count in (1, 2, 13):
        for p, n in SIZES:
            assert_equals_plain_products(count, p, n, full)


def test_a_row_of_the_product_does_not_depend_on_its_batch():
    rng = np.random.default_rng(0)
    for count, (p, n) in product((0, 1, 6, 7), [*SIZES, (0, 5)]):
        left, right = rng.random((count, p), np.float32), rng.random((p, n), np.float32)
        found = kernel.ordered_product(left, right)
        assert_allclose(found, left.astype(float) @ right, rtol=1e-6)
        assert_array_equal(kernel.ordered_product(left[-1:], right), found[-1:])


def test_the_tiles_of_other_processors_agree_too(tmp_path):
    """LLVM builds vectors of any width from those that it has, so every shape runs anywhere."""
    script = """
from seqshrink.bank import tiles, vectors
from seqshrink.compiler import kernel
from tests.seqshrink.bank.test_kernel import test_every_edge

assert tiles.LANES == 4, tiles.LANES
for lanes, registers in (4, 2), (4, 4), (8, 2), (16, 4):
    for module in tiles, vectors:
        module.LANES, module.REGISTERS, module.TILE = lanes, registers, lanes * registers
    tiles.score = kernel(tiles.score.py_func)
    test_every_edge(True), test_every_edge(False)
"""
    environment = os.environ | {"NUMBA_CPU_NAME": "generic", "NUMBA_CACHE_DIR": str(tmp_path)}
    root = Path(__file__).parents[3]
    subprocess.run([sys.executable, "-c", script], env=environment, cwd=root, check=True)


def test_the_kernel_aligns_its_stack():
    """Unaligned, it gives the same numbers, and in some threads takes up to three times as long."""
    compiled = njit(tiles.score.py_func)
    shapes = [(1, 1, 2), 1, 1, (1, tiles.TILE), tiles.TILE, (2, tiles.TILE), (1, tiles.TILE)]
    arrays = [np.zeros(shape, np.float32) for shape in shapes]
    compiled(*arrays[:4], 0, 0.0, *arrays[4:])
    assert re.search(r"alignstack[(=]64", compiled.inspect_llvm(compiled.signatures[0]))
