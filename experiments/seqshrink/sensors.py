"""The monitor beside its peers, on Tennessee Eastman, SKAB and generated plants.

It measures what `results/sensors.json` lacks, and fills the tables of docs/results/sensors.md.
"""

import argparse
import io
import time
import warnings
import zipfile
from collections.abc import Callable, Iterable
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from experiments.harness import Results
from experiments.pages import with_tables
from experiments.seqshrink.plants import FAULTS, Run, autoregression, normal_runs, with_fault
from experiments.seqshrink.sensor_methods import METHODS, Modes, monitor
from seqshrink import RiverDetector, StreamingMonitor

PAGE = Path(__file__).parents[2] / "docs/results/sensors.md"
RHOS = (0, 0.9, 0.99)
MODES = {"fixed": "`predict`", "live": "`score_and_update`"}


@cache
def tennessee_eastman(folder: Path) -> list[Run]:
    """Each fault's run from row 160 on is faulty. All other rows, and d00_te, are normal."""
    with zipfile.ZipFile(folder / "tep.zip") as archive:
        train = np.loadtxt(archive.open("tep/d00.dat")).T
        runs = [np.loadtxt(archive.open(f"tep/d{k:02}_te.dat")) for k in range(22)]
    return [(train, run, np.arange(len(run)) >= (160 if k else 960)) for k, run in enumerate(runs)]


@cache
def skab(folder: Path) -> list[Run]:
    """Its protocol: learn each file's first 400 rows, and pool the other rows of all 34."""
    with zipfile.ZipFile(folder / "skab.zip") as archive:
        names = sorted(name for name in archive.namelist() if "anomaly-free" not in name)
        texts = [io.BytesIO(archive.read(name)) for name in names]
    tables = [np.loadtxt(t, delimiter=";", skiprows=1, usecols=range(1, 10)) for t in texts]
    return [(rows[:400, :8], rows[400:, :8], rows[400:, 8] > 0) for rows in tables]


def generated(plants: int, seed: int, faults: int) -> list[Run]:
    random, runs = np.random.default_rng(seed), []
    for train, test in normal_runs(plants, seed):
        for fault in random.permutation(FAULTS)[:faults]:
            runs.append((train, *with_fault(random, train, test, fault)[:2]))
    return runs


def with_holes(runs: list[Run], share: float = 0.02) -> list[Run]:
    random, holed = np.random.default_rng(0), {}
    for rows in (rows for run in runs for rows in run[:2]):
        holed[id(rows)] = np.where(random.random(rows.shape) < share, np.nan, rows)
    return [(holed[id(train)], holed[id(test)], faulty) for train, test, faulty in runs]


def rates(method: Callable[[np.ndarray], Modes], runs: list[Run]) -> dict[str, dict[str, float]]:
    """For each mode: detection and false alarms in percent, and F1, over all rows."""
    alarms: dict[str, list[np.ndarray]] = {}
    learned, modes = None, Modes()
    for train, test, _ in runs:
        if train is not learned:
            learned, modes = train, method(train)
        for mode, judge in modes.items():
            alarms.setdefault(mode, []).append(judge(test))
    faulty = np.concatenate([run[2] for run in runs])
    found = {mode: np.concatenate(parts) for mode, parts in alarms.items()}
    return {
        mode: {
            "detection": round(100 * raised[faulty].mean(), 1),
            "false": round(100 * raised[~faulty].mean(), 1),
            "f1": round(2 * raised[faulty].sum() / (raised.sum() + faulty.sum()), 3),
        }
        for mode, raised in found.items()
    }


def chosen(candidates: list[partial[Modes]]) -> dict[str, Any]:
    """The settings with the most detection less twice the false alarms, on other plants."""
    runs = generated(16, seed=0, faults=2)

    def merit(candidate: partial[Modes]) -> float:
        return max(r["detection"] - 2 * r["false"] for r in rates(candidate, runs).values())

    return (max(candidates, key=merit) if len(candidates) > 1 else candidates[0]).keywords


def autoregressive(rho: float) -> dict[str, list[float]]:
    """The least, mean and most false alarms over 20 seeds, in 10,000 rows after 1,000."""
    found = []
    for seed in range(100, 120):
        rows = autoregression(np.random.default_rng(seed), 11_000, 8, rho)
        found.append([100 * judge(rows[1000:]).mean() for judge in monitor(rows[:1000]).values()])
    summary = np.round([np.min(found, 0), np.mean(found, 0), np.max(found, 0)], 1)
    return dict(zip(MODES, summary.T.tolist(), strict=True))


def stuck_delays(folder: Path) -> dict[str, int]:
    """Each sensor of Tennessee Eastman and of one pump run is held in turn, for 50 rows."""
    delays = []
    for train, test, _ in (tennessee_eastman(folder)[0], skab(folder)[-1]):
        model = StreamingMonitor().fit(train)
        for j in range(train.shape[1]):
            rows = test[:150].copy()
            rows[100:, j] = rows[100, j]
            events = [e for e in model.events(rows) if (e.kind, e.columns) == ("stuck", (j,))]
            delays.append(events[0].peak - 99 if events else 0)
    return {"sensors": len(delays), "named": int(np.count_nonzero(delays)), "rows": max(delays)}


def speed(count: int) -> dict[str, float]:
    """Microseconds of CPU time to score and learn one row of eight, later fits included."""
    from river.anomaly import HalfSpaceTrees

    rows = autoregression(np.random.default_rng(0), 1000 + count, 8, 0.9) / 10 + 0.5
    dicts = [dict(enumerate(row)) for row in rows.tolist()]

    def timed(step: Callable[[Any], Any], stream: Iterable[Any]) -> float:
        start = time.process_time()
        for row in stream:
            step(row)
        return (time.process_time() - start) / count * 1e6

    def through_river(model: Any) -> float:
        return timed(lambda row: (model.score_one(row), model.learn_one(row)), dicts[1000:])

    def trial() -> list[float]:
        trees, model = HalfSpaceTrees(seed=0), StreamingMonitor().fit(rows[:1000])
        for row in dicts[:1000]:
            trees.learn_one(row)
        wrapped = RiverDetector(model)
        direct = timed(model.score_and_update, rows[1000:])
        return [direct, through_river(wrapped), through_river(trees)]

    best = np.min([trial() for _ in range(5)], axis=0).round(1).tolist()
    return dict(zip(("monitor", "wrapped", "trees"), best, strict=True))


def measure(results: Results, folder: Path) -> None:
    sets = {"tep": tennessee_eastman(folder), "skab": skab(folder), "plants": generated(40, 1, 3)}
    for name, candidates in METHODS.items():
        method = partial(candidates[0], **results.get(f"settings {name}", chosen, candidates))
        for key, runs in sets.items():
            results.get(f"{key} {name}", rates, method, runs)
    for key, runs in sets.items():
        results.get(f"{key} holes", rates, monitor, with_holes(runs))
    for rho in RHOS:
        results.get(f"ar {rho}", autoregressive, rho)
    results.get("stuck", stuck_delays, folder)
    for count in (2000, 20_000):
        results.get(f"speed {count}", speed, count)


def faults(results: dict[str, Any]) -> str:
    lines = [
        "| Method | Learns on | Tennessee Eastman | SKAB | Generated |",
        "|---|---|---|---|---|",
    ]
    first, *peers = METHODS
    names = {first: first, "holes": "The same, 2% of cells missing"} | {p: p for p in peers}
    for key, name in names.items():
        for mode in results[f"tep {key}"]:
            tep, pump, made = (results[f"{data} {key}"][mode] for data in ("tep", "skab", "plants"))
            cells = [f"{part['detection']}/{part['false']}" for part in (tep, made)]
            cells.insert(1, f"{pump['f1']:.3f}/{pump['false']}")
            row = [name, "no"] if mode == "fixed" else ["", "yes"]
            lines.append(f"| {' | '.join(row + cells)} |")
    return "\n".join(lines)


def false_alarms(results: dict[str, Any]) -> str:
    lines = [f"| Coefficient | {' | '.join(map(str, RHOS))} |", "|---" * 4 + "|"]
    for mode, name in MODES.items():
        cells = ("{1} ({0}–{2})".format(*results[f"ar {rho}"][mode]) for rho in RHOS)
        lines.append(f"| {name} | {' | '.join(cells)} |")
    return "\n".join(lines)


def cost(results: dict[str, Any]) -> str:
    lines = ["| Rows | HalfSpaceTrees | `score_and_update` | `RiverDetector` |", "|---" * 4 + "|"]
    for count in (2000, 20_000):
        took = results[f"speed {count}"]
        ratios = (f"{took[name] / took['trees']:.2f}×" for name in ("monitor", "wrapped"))
        lines.append(f"| {count:,} | {took['trees']:.0f} µs | {' | '.join(ratios)} |")
    return "\n".join(lines)


def filled(page: str) -> str:
    return with_tables(page, [faults, false_alarms, cost], Results("sensors").read())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds tep.zip and skab.zip")
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        measure(Results("sensors"), parser.parse_args().folder)
    PAGE.write_text(filled(PAGE.read_text("utf-8")), "utf-8")
