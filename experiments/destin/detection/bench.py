"""The detector's scoring time beside PaDiM's, and its memory at ten times the images.

    python -m experiments.destin.detection.bench bottle.zip

Times are CPU seconds on one thread, the best of interleaved repeats. Both methods start from
decoded images and give maps at the images' size.
"""

import argparse
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from destin import DestinDetector, read_defects
from experiments.destin.detection import peers
from experiments.harness import Results, isolated, peak_megabytes

TIMED, REPEATS = 16, 3
COUNTS = (40, 400)


def speed(source: str) -> dict[str, float]:
    """Milliseconds an image. Neither time depends on the number of training images."""
    import torch

    torch.set_num_threads(1)
    parts = read_defects(source)
    good, test = parts.good[:20], parts.test[:TIMED]
    padim, ours = peers.padim(good.images, 0), DestinDetector(false_alarm_rate=0.05).fit(good)
    calls = {f"padim, batch {n}": partial(peers.results, padim, test.images, n) for n in (4, 16)}
    best: dict[str, float] = {}
    for _ in range(REPEATS):
        for name, call in (calls | {"own": partial(ours.anomaly_map, test)}).items():
            began = time.process_time()
            call()
            best[name] = min(best.get(name, np.inf), 1000 * (time.process_time() - began) / TIMED)
    return best


def memory(path: Path, count: int) -> dict[str, Any]:
    with warnings.catch_warnings(action="ignore"):
        detector = DestinDetector().fit(np.load(path, mmap_mode="r")[:count])
    detector.save(saved := path.with_suffix(".destin"))
    return {"peak_megabytes": peak_megabytes(), "file_megabytes": saved.stat().st_size / 1e6}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("source", help="a set in MVTec AD's layout")
    source, results = parser.parse_args().source, Results("defects_bench")
    with tempfile.TemporaryDirectory() as folder:
        isolated(_write_repeated, source, path := Path(folder, "good.npy"))
        for count in COUNTS:
            results.get(f"memory {count}", isolated, memory, path, count)
    results.get("speed", isolated, speed, source)


def _write_repeated(source: str, path: Path) -> None:
    good = np.rint(255 * np.asarray(read_defects(source).good)).astype(np.uint8)
    np.save(path, good[np.arange(max(COUNTS)) % len(good)])


if __name__ == "__main__":
    main()
