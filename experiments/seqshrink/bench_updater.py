"""Time score-then-update for each row, on one thread, beside the alternatives.

python -m experiments.seqshrink.bench_updater        (needs the `bench` extra)

Every contender that can shrink uses the OAS intensity. Times are process CPU time, the median of
interleaved repeats. seqshrink runs over all the rows, from n = p/2 on; the others cost the same
for every row, so they stop once a time budget is spent.
"""

from __future__ import annotations

import copy
import json
import os
import resource
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from time import process_time
from typing import Any

import numpy as np
from scipy.linalg import blas, cho_factor, lapack, solve_triangular
from scipy.signal import lfilter
from sklearn.covariance import OAS, oas
from threadpoolctl import threadpool_limits

from seqshrink import ShrinkageUpdater
from seqshrink.inverse.basis import capacity

# Rows timed at each p: whole turns of the basis, so that its renewals count in full.
ROWS = {p: turns * capacity(p) for p, turns in {50: 20, 256: 4, 784: 2, 2048: 1}.items()}
REPEATS = {50: 15, 256: 9, 784: 5, 2048: 3}
BUDGET_SECONDS, CHECKED_ROWS = 0.05, 4
DIAGONAL_STARTS = {"diagonal, n = 1,000": 1000, "diagonal, n = 20,000": 20_000}
FIRST_CALLS = {
    "a block": "updater.score_and_update(X), updater.intensity, updater.logdet",
    "a single row": "updater.update(X).score_and_update(X[0])",
    "200 single rows at p = 20": "list(map(ShrinkageUpdater(20).score_and_update, X[:200, :20]))",
}
BASELINE = "fresh Cholesky"
RESULTS = Path(__file__).parents[1] / "results" / "bench_updater.json"

Step = Callable[[np.ndarray], Any]  # scores one row, then absorbs it


def ar1_rows(n: int, p: int) -> np.ndarray:
    return lfilter([np.sqrt(0.75)], [1, -0.5], np.random.default_rng(0).normal(size=(n, p)))


def log_density(distance: float, factor: np.ndarray) -> float:
    return -0.5 * (distance + len(factor) * np.log(2 * np.pi)) - np.log(factor.diagonal()).sum()


def fresh_cholesky(history: np.ndarray) -> Step:
    """The obvious method done with care: one triangle, in place, and direct BLAS calls."""
    (n, p), mean = history.shape, history.mean(axis=0)
    scatter = blas.dsyrk(1.0, (history - mean).T, lower=True)
    factor = np.empty_like(scatter)
    entries, diagonal = scatter.T.reshape(-1), factor.T.reshape(-1)[:: p + 1]

    def step(row: np.ndarray) -> float:
        nonlocal n, mean
        squares = entries[:: p + 1]
        norm, trace = 2 * blas.ddot(entries, entries) - blas.ddot(squares, squares), squares.sum()
        intensity = min((norm + trace**2) / ((n + 1) * (norm - trace**2 / p)), 1.0)
        np.multiply(scatter, (1 - intensity) / n, out=factor)
        diagonal[:] += intensity * trace / (n * p)
        lapack.dpotrf(factor, lower=True, clean=False, overwrite_a=True)
        d = row - mean
        solved = blas.dtrsv(factor, d, lower=True)
        blas.dsyr(n / (n + 1), d, a=scatter, lower=True, overwrite_a=True)
        n, mean = n + 1, mean + d / (n + 1)
        return log_density(blas.ddot(solved, solved), factor)

    return step


def bare_factorisation(history: np.ndarray) -> Step:
    """A floor for any method that factorises each row: LAPACK's call and nothing else."""
    estimate = np.asfortranarray(oas(history)[0])
    return lambda row: lapack.dpotrf(estimate, lower=True, clean=False)


def refitted_scikit_learn(history: np.ndarray) -> Step:
    rows = list(history)

    def step(row: np.ndarray) -> float:
        rows.append(row)
        return OAS().fit(np.array(rows[:-1])).score(row[None])

    return step


def with_precise(history: np.ndarray) -> Step:
    from precise import OASCovariance

    model = OASCovariance().partial_fit(history[:25])
    return lambda row: (model.score(row), model.partial_fit(row))


def with_river(history: np.ndarray) -> Step:
    """The update alone: river's inverse is not shrunk, and it gives no score."""
    from river.covariance import EmpiricalPrecision

    model = EmpiricalPrecision()
    model.update(dict(enumerate(history[0])))
    return lambda row: model.update(dict(enumerate(row)))


def updater_after(history: np.ndarray, inverse: str = "exact") -> ShrinkageUpdater:
    return ShrinkageUpdater(history.shape[1], "oas", inverse=inverse, ddof=0).update(history)


def with_paper_rule(inverse: str, history: np.ndarray) -> Step:
    return updater_after(history[:2], inverse).score_and_update


PEERS: dict[str, Callable[[np.ndarray], Step]] = {
    BASELINE: fresh_cholesky,
    "dpotrf alone": bare_factorisation,
    "approx1": partial(with_paper_rule, "approx1"),
    "approx2": partial(with_paper_rule, "approx2"),
    "precise": with_precise,
    "river, update only": with_river,
    "scikit-learn, refitted": refitted_scikit_learn,
}


def seconds_per_row(step: Step, rows: np.ndarray, budget: float = np.inf) -> float:
    start, done = process_time(), 0
    while done < len(rows) and process_time() - start < budget:
        chunk = rows[done : 2 * done + 1]  # so that reading the clock costs next to nothing
        for row in chunk:
            step(row)
        done += len(chunk)
    return (process_time() - start) / done


def batch_score(history: np.ndarray, row: np.ndarray) -> float:
    factor = cho_factor(oas(history)[0], lower=True)[0]
    solved = solve_triangular(factor, row - history.mean(axis=0), lower=True)
    return log_density(solved @ solved, factor)


def variants(history: np.ndarray, count: int) -> dict[str, tuple[ShrinkageUpdater, np.ndarray]]:
    """Other settings of the exact rule: an updater, and the rows to time it on."""
    start, p = history.shape
    X = ar1_rows(max(DIAGONAL_STARTS.values()) + count, p)
    found = {}
    for name, forgetting in (("default settings", 1.0), ("forgetting=0.99", 0.99)):
        updater = ShrinkageUpdater(p, forgetting=forgetting).update(history)
        found[name] = updater, X[start : start + count].copy()
    for name, seen in DIAGONAL_STARTS.items():
        # Early in a stream every row costs a factor, so a few rows tell.
        timed = count if seen > 20 * p or p < 100 else 16
        updater = ShrinkageUpdater(p, target="diagonal").update(X[:seen])
        found[name] = updater, X[seen : seen + timed].copy()
    return found


def race(p: int) -> dict[str, Any]:
    X = ar1_rows(p // 2 + ROWS[p], p)
    history, rows = X[: p // 2], X[p // 2 :]
    if not np.isclose(fresh_cholesky(history)(rows[0]), batch_score(history, rows[0]), rtol=1e-9):
        raise RuntimeError("the baseline does not compute the same score")
    steps = {name: prepare(history) for name, prepare in PEERS.items()}
    times: dict[str, list[float]] = {name: [] for name in ("exact", "exact, row by row", *PEERS)}
    others = variants(history, len(rows))
    times |= {name: [] for name in others}
    for repeat in range(REPEATS[p]):
        updater, start = updater_after(history), process_time()
        scores = updater.score_and_update(rows)
        times["exact"].append((process_time() - start) / len(rows))
        single, start = updater_after(history).score_and_update, process_time()
        singles = list(map(single, rows))
        times["exact, row by row"].append((process_time() - start) / len(rows))
        for name, step in steps.items():
            if repeat == 0 or times[name][0] < 0.1 or name == BASELINE:
                times[name].append(seconds_per_row(step, rows, BUDGET_SECONDS))
        if repeat < (1 if p > 2000 else 3):
            for name, (model, later) in others.items():
                updater, start = copy.copy(model), process_time()
                updater.score_and_update(later)
                times[name].append((process_time() - start) / len(later))
    checked = np.linspace(0, len(rows) - 1, CHECKED_ROWS).astype(int)
    expected = [batch_score(X[: p // 2 + i], rows[i]) for i in checked]
    errors = np.abs(np.array([scores, singles])[:, checked] / expected - 1)
    medians = {name: 1e3 * float(np.median(values)) for name, values in times.items()}
    return {
        "rows": len(rows),
        "ms_per_row": {name: float(f"{value:.3g}") for name, value in medians.items()},
        "speed_up": round(medians[BASELINE] / medians["exact"], 1),
        "speed_up_row_by_row": round(medians[BASELINE] / medians["exact, row by row"], 1),
        "largest_relative_error": float(f"{errors.max():.1e}"),
    }


def wide_stream() -> dict[str, float]:
    """200 rows at p = 50,000. It runs first, since the peak is that of the whole process."""
    X, start = ar1_rows(200, 50_000), process_time()
    ShrinkageUpdater(X.shape[1]).score_and_update(X)
    seconds, peak = process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    unit = 1 if sys.platform == "darwin" else 1024
    return {"seconds": round(seconds, 1), "peak_megabytes": round(peak * unit / 1e6)}


def first_call(statement: str) -> float:
    """Its CPU seconds on scikit-learn's digits, in a new process with no compiled code."""
    script = f"""if True:
        from time import process_time
        from sklearn.datasets import load_digits
        from seqshrink import ShrinkageUpdater
        X, updater, start = load_digits().data, ShrinkageUpdater(64), process_time()
        {statement}
        print(process_time() - start)
    """
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | {"NUMBA_CACHE_DIR": folder, "OMP_NUM_THREADS": "1"}
        printed = subprocess.check_output([sys.executable, "-c", script], env=environment)
    return round(float(printed), 2)


def main() -> None:
    warnings.filterwarnings("ignore", "Only one sample")  # scikit-learn, on scoring one row
    wide = wide_stream()
    print(f"200 rows at p = 50,000: {wide}", file=sys.stderr)
    for inverse in ("exact", "approx1"):  # compile outside the clock
        updater_after(ar1_rows(2, 50), inverse).score_and_update(ar1_rows(4, 50))
        updater_after(ar1_rows(2, 50), inverse).score_and_update(np.ones(50))
    ShrinkageUpdater(50, target="diagonal").score_and_update(ar1_rows(9000, 50))
    first = {name: first_call(statement) for name, statement in FIRST_CALLS.items()}
    print(f"seconds for a first call: {first}", file=sys.stderr)
    races = {}
    for p in ROWS:
        races[p] = race(p)
        print(f"p = {p} done", file=sys.stderr)
    RESULTS.write_text(
        json.dumps({"wide": wide, "first_call": first, "races": races}, indent=1) + "\n"
    )
    print(f"{'ms per row, p =':26}", *(f"{p:>9}" for p in races))
    for name in races[50]["ms_per_row"]:
        print(f"{name:26}", *(f"{result['ms_per_row'][name]:9g}" for result in races.values()))
    for name in ("speed_up", "speed_up_row_by_row", "largest_relative_error"):
        print(f"{name.replace('_', ' '):26}", *(f"{result[name]:9g}" for result in races.values()))


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
