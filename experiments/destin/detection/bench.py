"""The detector's scoring time beside PaDiM's, its memory, and a speck in a large photograph.

    python -m experiments.destin.detection.bench screw.zip

Times are CPU seconds on one thread, the best of interleaved repeats. Both methods start from
decoded images and give maps.
"""

import argparse
import tempfile
import time
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from destin import read_defects
from experiments.destin.detection import peers
from experiments.destin.detection.study import fitted
from experiments.harness import Results, isolated, peak_megabytes

TIMED, REPEATS = 16, 3
COUNTS = (20, 200)
LARGE, LARGE_COUNT = (3000, 4000), 12
SPECKS = {"none": (0, 0), "20 pixels across": (20, 20), "20 pixels in all": (4, 5)}


def speed(source: str) -> dict[str, float]:
    """Milliseconds an image. Neither time depends on the number of training images."""
    import torch

    torch.set_num_threads(1)
    parts = read_defects(source)
    good, test = parts.good[:20], parts.test[:TIMED].images
    padim, ours, arrays = peers.padim(good.images, 0), fitted(good), np.asarray(test)
    calls = {f"padim, batch {n}": partial(peers.results, padim, test, n) for n in (4, 16)}
    best: dict[str, float] = {}
    for _ in range(REPEATS):
        for name, call in (calls | {"own": partial(ours.anomaly_map, arrays)}).items():
            began = time.process_time()
            call()
            best[name] = min(best.get(name, np.inf), 1000 * (time.process_time() - began) / TIMED)
    return best


def memory(source: str, count: int) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as folder:
        fitted(read_defects(source).good[:count]).save(saved := Path(folder, "model"))
        return {"peak_megabytes": peak_megabytes(), "file_megabytes": saved.stat().st_size / 1e6}


def specks(folder: Path) -> dict[str, Any]:
    """What a detector finds in the photographs that `_write_plates` has made."""
    detector = fitted(sorted(folder.glob("good*")))
    found: dict[str, Any] = {"threshold": detector.threshold_}
    for name in SPECKS:
        began = time.process_time()
        (finding,) = detector.inspect([folder / f"{name}.jpg"])
        located = bool(finding.mask[1902, 2702])
        found[name] = {"score": finding.score, "layer": finding.layer, "located": located}
        found["seconds"] = time.process_time() - began
    return found | {"peak_megabytes": peak_megabytes()}


def _write_plates(folder: Path) -> None:
    """Cloudy, grainy colour JPEGs of 12 megapixels. A speck is a third darker than its ground."""
    rng = np.random.default_rng(0)
    names = {f"good {index}": (0, 0) for index in range(LARGE_COUNT)} | SPECKS
    for name, (height, width) in names.items():
        clouds = Image.fromarray(rng.normal(150, 10, (30, 40)).astype(np.float32))
        plate = np.array(clouds.resize(LARGE[::-1], Image.Resampling.BICUBIC))
        plate += 6 * rng.standard_normal(LARGE, np.float32)
        plate[1900 : 1900 + height, 2700 : 2700 + width] *= 2 / 3
        colour = (plate[..., None] * np.array([1, 0.9, 0.8], np.float32)).astype(np.uint8)
        Image.fromarray(colour).save(folder / f"{name}.jpg", quality=90)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("source", help="a set in MVTec AD's layout")
    source, results = parser.parse_args().source, Results("defects_bench")
    if "specks" not in results.read():
        with tempfile.TemporaryDirectory() as folder:
            isolated(_write_plates, Path(folder))
            results.get("specks", isolated, specks, Path(folder))
    for count in COUNTS:
        results.get(f"memory {count}", isolated, memory, source, count)
    results.get("speed", isolated, speed, source)


if __name__ == "__main__":
    main()
