"""The kernel on the tiles of every processor, at every edge of a tile and of a group."""

import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numba import njit
from scipy.special import softmax

from seqshrink.bank import kernel, tiles


def assert_equals_plain_products(count, p, n, full):
    rng = np.random.default_rng([count, p, n])
    rows, columns = np.tril_indices(p, 1, p + 1)
    if not full:
        rows, columns = (index[(columns == 0) | (columns == rows + 1)] for index in (rows, columns))
    table = np.zeros((count, p, p + 1))  # the offsets, and then W
    table[:, rows, columns] = rng.normal(size=(count, len(rows)))
    centre, samples = rng.standard_normal(p, np.float32), rng.standard_normal((p, n), np.float32)
    guarded = np.full((count + 2, n), -1, np.float32)
    arguments = kernel.pack(table[:, rows, columns]), full, centre, samples, guarded[1:-1]
    kernel.distances(*arguments)
    whitened = table[:, :, :1] + table[:, :, 1:] @ (samples - centre[:, None])
    np.testing.assert_allclose(guarded[1:-1], (whitened**2).sum(axis=1), rtol=1e-4, atol=1e-5)
    offsets, totals = rng.standard_normal(count, np.float32), rng.random(n, np.float32)
    scores = guarded[1:-1].astype(float) + offsets[:, None]
    kernel.softmax(*arguments, offsets, 3.0, totals)
    np.testing.assert_allclose(guarded[1:-1], softmax(-scores / 3, axis=0) * totals, 5e-5, 1e-12)
    assert (guarded[[0, -1]] == -1).all()


@pytest.mark.parametrize("full", [True, False])
def test_every_edge(full):
    for count in range(1, 14):
        for p, n in [(1, 0), (1, 65), (5, 1), (5, 7), (5, 16), (9, 63), (9, 64), (4, 131)]:
            assert_equals_plain_products(count, p, n, full)


def test_the_tiles_of_other_processors_agree_too(tmp_path):
    """LLVM builds vectors of any width from those that it has, so every shape runs anywhere."""
    script = """
from seqshrink.bank import tiles
from seqshrink.compiler import kernel
from tests.seqshrink.bank.test_kernel import test_every_edge

assert tiles.LANES == 4, tiles.LANES
for tiles.LANES, tiles.REGISTERS in (4, 2), (4, 4), (8, 2):
    tiles.TILE = tiles.LANES * tiles.REGISTERS
    tiles.score = kernel(tiles.score.py_func)
    test_every_edge(True), test_every_edge(False)
"""
    environment = os.environ | {"NUMBA_CPU_NAME": "generic", "NUMBA_CACHE_DIR": str(tmp_path)}
    root = Path(__file__).parents[3]
    subprocess.run([sys.executable, "-c", script], env=environment, cwd=root, check=True)


def test_the_kernel_aligns_its_stack():
    """Unaligned, it gives the same numbers, and in some threads takes up to three times as long."""
    compiled = njit(tiles.score.py_func)
    shapes = [(1, 2, kernel.GROUP), (1,), (1, tiles.TILE), (1, tiles.TILE), (1, tiles.TILE), (0,)]
    packed, *others = (np.zeros(shape, np.float32) for shape in shapes)
    compiled(packed, True, *others, 0.0, others[-1])
    assert re.search(r"alignstack[(=]64", compiled.inspect_llvm(compiled.signatures[0]))
