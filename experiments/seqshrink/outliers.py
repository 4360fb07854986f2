"""StreamingDetector beside its peers on ADBench's tables and image vectors.

    python -m experiments.seqshrink.outliers FOLDER

FOLDER holds .npz files with rows `X` and labels `y`. Each model learns half of the normal rows.
Of each kind, every other file by name is for validation: settings are chosen on those alone.
"""

import argparse
import pickle
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.metrics import roc_auc_score
from threadpoolctl import threadpool_limits

from experiments.descent import Setting, descend
from experiments.harness import CONCURRENT_RUNS, Results
from experiments.seqshrink.outlier_methods import FEEDS, METHODS, altered
from seqshrink import StreamingDetector

SEEDS = (0, 1, 2)
RATES = (0.05, 0.01)
LEAST_GAIN = 0.1  # points of mean AUROC, for which a search keeps a change
SCORED = 2000  # at most this many normal rows, and as many outliers
LEARNED = {"tuning": 2000, "peers": 10_000, "feeds": 3000, "whole": None}
WHOLE = ("StreamingDetector", "k-NN, k = 5, standardised", "IsolationForest, defaults")
RESULTS = Results("outliers")
Runs = dict[str, dict[str, float]]  # by data set


def kinds(folder: Path) -> dict[str, list[Path]]:
    """ADBench numbers its tables, and names its image vectors."""
    files = sorted(folder.glob("*.npz"))
    tables = [file for file in files if file.name[0].isdigit()]
    return {"images": [file for file in files if file not in tables], "tables": tables}


def split(file: Path, seed: int, most: int | None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Rows to learn, rows to score, and which of those are outliers."""
    with np.load(file) as data:
        X, odd = data["X"].astype(np.float64), data["y"] == 1
    rng = np.random.default_rng(seed)
    normal, outliers = rng.permutation(np.flatnonzero(~odd)), rng.permutation(np.flatnonzero(odd))
    half = len(normal) // 2
    scored = np.concatenate([normal[half:][:SCORED], outliers[:SCORED]])
    return X[normal[:half][:most]], X[scored], odd[scored]


def run(method: str, setting: Setting, most: int | None, seed: int, file: Path) -> dict[str, float]:
    learned, scored, odd = split(file, seed, most)
    start = time.process_time()
    model = METHODS[method].fit(learned, seed, **setting)
    fitted = time.process_time()
    scores = model.score_samples(scored)
    end = time.process_time()
    figures = {
        "auroc": 100 * roc_auc_score(odd, -scores),
        "fit_seconds": fitted - start,
        "score_seconds": end - fitted,
        "megabytes": len(pickle.dumps(model)) / 1e6,
    }
    if isinstance(model, StreamingDetector):
        figures["components"] = model.n_components_
        figures |= {f"alarms_{rate}": 100 * np.mean(scores[~odd] < np.log(rate)) for rate in RATES}
    return figures


def mean_run(*arguments: Any, seeds: tuple[int, ...], file: Path) -> dict[str, float]:
    method, setting, most = arguments
    with threadpool_limits(1), altered(setting) as keywords:
        runs = [run(method, keywords, most, seed, file) for seed in seeds]
    return {key: round(float(np.mean([one[key] for one in runs])), 3) for key in runs[0]}


def measure(
    pool: ProcessPoolExecutor, files: list[Path], method: str, setting: Setting, stage: str
) -> Runs:
    """Settings, and ways of feeding, are tried with one seed on the validation sets."""
    seeds, files = (SEEDS, files) if stage in ("peers", "whole") else (SEEDS[:1], files[::2])
    arguments = method, setting, LEARNED[stage]
    jobs = [pool.submit(mean_run, *arguments, seeds=seeds, file=file) for file in files]
    return {file.stem: job.result() for file, job in zip(files, jobs, strict=True)}


def tuned(measure_on: Callable[..., Runs], method: str) -> dict[str, Any]:
    def merit(setting: Setting) -> float:
        return mean(measure_on(method, setting, "tuning"), "auroc")

    settings, moves = METHODS[method].settings, METHODS[method].moves
    if moves:
        changes = descend(moves, lambda changes: merit(settings[0] | changes), LEAST_GAIN)
        return {"best": settings[0] | changes}
    if len(settings) == 1:
        return {"best": settings[0]}
    aurocs = [merit(setting) for setting in settings]
    return {"best": settings[int(np.argmax(aurocs))], "aurocs": np.round(aurocs, 2).tolist()}


def mean(runs: Runs, key: str, part: slice = slice(None)) -> float:
    return float(np.mean([figures[key] for figures in list(runs.values())[part]]))


def line(name: str, runs: Runs) -> str:
    parts = (
        [slice(None)] if "/feeds/" in name else [slice(0, None, 2), slice(1, None, 2), slice(None)]
    )
    cells = [f"{mean(runs, 'auroc', part):.1f}" for part in parts]
    cells += [f"{mean(runs, key):.2f}" for key in ("fit_seconds", "score_seconds", "megabytes")]
    for key in (f"alarms_{rate}" for rate in RATES):
        if rates := [figures[key] for figures in runs.values() if key in figures]:
            cells.append(f"{np.median(rates):.1f} ({min(rates):.1f} to {max(rates):.1f})")
    return f"| {name} | {' | '.join(cells)} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    lines = ["AUROC on validation, held-out and all sets; seconds to learn and score; MB; alarms"]
    with ProcessPoolExecutor(CONCURRENT_RUNS) as pool:
        for kind, files in kinds(parser.parse_args().folder).items():
            on_files = partial(measure, pool, files)
            jobs = {}
            for method in METHODS:
                best = RESULTS.get(f"{kind}/tuning/{method}", tuned, on_files, method)["best"]
                jobs[f"{kind}/peers/{method}"] = method, best, "peers"
                if kind == "tables" and method in WHOLE:
                    jobs[f"{kind}/whole/{method}"] = method, best, "whole"
            for feed, setting in FEEDS.items():
                jobs[f"{kind}/feeds/{feed}"] = "StreamingDetector", setting, "feeds"
            lines += [line(key, RESULTS.get(key, on_files, *job)) for key, job in jobs.items()]
    print("\n".join(lines))


if __name__ == "__main__":
    main()
