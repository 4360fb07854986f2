"""The cache of compiled kernels: damage costs a compilation, and a stale entry is never used."""

import importlib
import os
import pickle
import subprocess
import sys
from pathlib import Path

import numba
import pytest

from seqshrink.compiler.fingerprint import fingerprint

SOURCES = {
    "toy_constants": "STEP = 100\n",
    "toy_helpers": """
from seqshrink.compiler import jitable, kernel
from toy_constants import STEP

@jitable
def plain(x):
    return x + STEP

@kernel
def inner(x):
    return plain(x) + 10
""",
    "toy_kernel": """
import toy_helpers
from seqshrink.compiler import kernel

@kernel
def outer(x):
    return toy_helpers.inner(x) + 1
""",
}


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Import the toy afresh and call it, as a new process would. Says if the cache served."""
    for name, source in SOURCES.items():
        (tmp_path / f"{name}.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")

    def run(argument=0):
        outer = importlib.import_module("toy_kernel").outer
        result = outer(argument)
        for name in SOURCES:
            del sys.modules[name]
        return result, bool(outer._entry.stats.cache_hits)

    return run


DAMAGE = {
    "emptied": lambda data: b"",
    "cut short": lambda data: data[: len(data) // 2],
    "zeroed": lambda data: bytes(len(data)),
    "another object": lambda data: pickle.dumps(numba.__version__) + pickle.dumps(3),
}


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_file_costs_one_compilation(run, tmp_path, damage, suffix):
    assert run() == (111, False)
    (file,) = tmp_path.rglob(f"*.{suffix}")
    file.write_bytes(DAMAGE[damage](file.read_bytes()))
    assert [run(), run()] == [(111, False), (111, True)]


def test_damaged_machine_code_is_not_run(run, tmp_path):
    run()
    (file,) = tmp_path.rglob("*.nbc")
    data = bytearray(file.read_bytes())
    data[len(data) // 8] ^= 1
    file.write_bytes(data)
    assert run() == (111, False)


def test_entries_that_two_writers_mixed_up_are_not_used(run, tmp_path):
    run(0), run(0.5)
    first, second = sorted(tmp_path.rglob("*.nbc"))
    second.write_bytes(first.read_bytes())
    assert run(0.5) == (111.5, False)


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_file_that_can_be_neither_read_nor_written_is_done_without(run, tmp_path, suffix):
    run()
    (file,) = tmp_path.rglob(f"*.{suffix}")
    file.unlink()
    file.mkdir()  # which stops even the superuser
    assert run() == (111, False)


def test_no_folder_for_a_cache(run, tmp_path, monkeypatch):
    (tmp_path / "__pycache__").touch()
    for name in ("HOME", "XDG_CACHE_HOME"):
        monkeypatch.setenv(name, str(tmp_path / "__pycache__"))
    assert run() == (111, False)


@pytest.mark.parametrize(
    ("name", "old", "new", "expected"),
    [
        ("toy_constants", "100", "200", 211),
        ("toy_helpers", "+ STEP", "- STEP", -89),
        ("toy_helpers", "+ 10", "+ 20", 121),
    ],
)
def test_an_edit_in_another_file_takes_effect(run, tmp_path, name, old, new, expected):
    assert run() == (111, False)
    (tmp_path / f"{name}.py").write_text(SOURCES[name].replace(old, new))
    assert [run(), run()] == [(expected, False), (expected, True)]


def test_the_fingerprints_of_real_kernels_are_the_same_in_every_process():
    from seqshrink.bank.tiles import score
    from seqshrink.inverse.kernels.paper import advance

    script = """if True:
        import sys
        from seqshrink.compiler.fingerprint import fingerprint
        from seqshrink.inverse.kernels.paper import advance
        from seqshrink import ShrinkageUpdater, toolkit
        ShrinkageUpdater(2).update([[1, 2], [3, 5]]).precision
        assert "numba" not in sys.modules
        from seqshrink.bank.tiles import score
        print(fingerprint(advance), fingerprint(score))
    """
    printed = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert printed.split() == [fingerprint(advance), fingerprint(score)]


def test_a_real_kernel_follows_the_methods_that_write_it(monkeypatch):
    from seqshrink.bank import tiles

    before = fingerprint(tiles.score)
    monkeypatch.setattr(tiles.Emitter, "fma", tiles.Emitter.lesser)
    assert fingerprint(tiles.score) != before


def test_a_real_kernel_follows_the_constants_of_other_modules(monkeypatch):
    from seqshrink.inverse.kernels.direct import score_rows

    before = fingerprint(score_rows)
    monkeypatch.setattr("seqshrink.intensity.SMALLEST_INTENSITY", 1e-9)
    assert fingerprint(score_rows) != before


def test_a_cached_kernel_runs_in_a_process_that_has_compiled_nothing(tmp_path):
    """Hashing text needs symbols that only numba's compiler registers."""
    script = tmp_path / "toy.py"
    script.write_text("""if True:
        import numpy as np
        from seqshrink.compiler import kernel

        @kernel
        def fresh(n):
            return np.ones(n)

        @kernel
        def hashed(n):
            return hash(str(n)) == hash("3")

        assert fresh(3).sum() == 3 and hashed(3)
        print(len(fresh._entry.stats.cache_hits))
    """)
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[2])}
    runs = [subprocess.check_output([sys.executable, script], env=environment) for _ in range(2)]
    assert list(map(int, runs)) == [0, 1]
