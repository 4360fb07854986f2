"""Name the direction in which a digit drifts, from the last frame's beliefs.

python -m experiments.destin.hierarchy.video --data mnist

Each kind of node gets the best of the same eight settings, chosen on clips of held-out training
digits, and is reported on clips of the test digits. A result that is on file is not made again.
"""

import argparse
from dataclasses import replace
from itertools import product
from time import process_time
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from destin import Destin, DestinClassifier, LayerSpec
from destin.data import Split
from experiments.harness import Results, subset, train_and_test, train_and_validation

Clips = tuple[np.ndarray, np.ndarray]
DIRECTIONS = np.array([step for step in product((-1, 0, 1), repeat=2) if any(step)])
FRAMES, SPEED = 4, 2  # pixels a frame
KINDS, SEEDS = ("diagonal", "shrinkage"), (0, 1, 2)
SETTINGS = [
    {"memory": memory, "temperature": temperature}
    for memory, temperature in product((1.5, 2.0, 3.0, 5.0), (0.05, 0.1))
]
STREAM_FRAMES = 2000


def drifting(digits: Split, seed: int, frames: int = FRAMES, speed: int = SPEED) -> Clips:
    """A clip of each digit, and its direction.

    The start is uniform and the digit wraps round the edges, so every frame on its own is
    independent of the direction.
    """
    images = digits.images.read(np.arange(len(digits.images)))
    rng = np.random.default_rng(seed)
    labels = rng.integers(len(DIRECTIONS), size=len(images))
    starts = rng.integers(images.shape[1:3], size=(len(images), 1, 2))
    paths = starts + speed * np.arange(frames)[:, None] * DIRECTIONS[labels, None]
    clips = [
        [np.roll(image, shift, axis=(0, 1)) for shift in path]
        for image, path in zip(images, paths, strict=True)
    ]
    return np.array(clips), labels


def layers_with(kind: str, setting: dict[str, Any]) -> list[LayerSpec]:
    """The preset's layers, changed. Fitting one clip also loads the kernel before any timing."""
    preset = Destin("video", kind).fit(np.eye(8)[None, None]).layers_
    return [replace(spec, **setting) for spec in preset]


def trial(
    kind: str, setting: dict[str, float], seed: int, train: Clips, test: Clips
) -> dict[str, float]:
    model = DestinClassifier("video", kind, random_state=seed, layers=layers_with(kind, setting))
    start = process_time()
    accuracy = model.fit(*train).score(*test)
    return {"accuracy": accuracy, "cpu_seconds": round(process_time() - start, 1)}


def best_setting(results: Results, kind: str, train: Clips, held_out: Clips) -> dict[str, float]:
    def accuracy(setting: dict[str, float]) -> Any:
        name = f"search|{kind}|memory {setting['memory']}, temperature {setting['temperature']}"
        return results.get(name, trial, kind, setting, 0, train, held_out)["accuracy"]

    return max(SETTINGS, key=accuracy)


def other_motion(train: Split, test: Split, frames: int, speed: int) -> dict[str, float]:
    """The preset as it is, on clips unlike those that it was tuned on."""
    clips = drifting(train, 0, frames, speed), drifting(test, 1, frames, speed)
    return trial("shrinkage", {}, 0, *clips)


def frame_rates(kind: str, digits: Split) -> dict[str, int]:
    """Frames for each CPU second. The stream is one clip of many digits in turn."""
    clips, _ = drifting(digits, 0)
    model = Destin("video", kind).fit(clips)
    start = process_time()
    model.transform(clips)
    rates = {"transform": round(len(clips) * FRAMES / (process_time() - start))}
    stream = np.concatenate(clips)[:STREAM_FRAMES]
    for name, learn in (("step", False), ("step, learning", True)):
        start = process_time()
        for frame in stream:
            model.step(frame, learn=learn)
        rates[name] = round(len(stream) / (process_time() - start))
    return rates


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", default="mnist", help="as for destin's --data")
    source, results = parser.parse_args().data, Results("video")
    few, held_out = (subset(split, 2000) for split in train_and_validation(source))
    search = drifting(few, 0), drifting(held_out, 1)
    train, test = train_and_test(source)
    final = drifting(subset(train, 5000), 2), drifting(test, 3)
    for kind in KINDS:
        setting = best_setting(results, kind, *search)
        for seed in SEEDS:
            results.get(f"test|{kind}|{seed}", trial, kind, setting, seed, *final)
        off = setting | {"memory": 0.0, "feedback": 0.0}
        results.get(f"no recurrence|{kind}", trial, kind, off, 0, *final)
        results.get(f"no feedback|{kind}", trial, kind, setting | {"feedback": 0.0}, 0, *final)
        results.get(f"frames a second|{kind}", frame_rates, kind, few)
    for frames, speed in ((4, 1), (4, 4), (12, 2)):
        name = f"motion|{frames} frames, speed {speed}"
        results.get(name, other_motion, few, subset(test, 2000), frames, speed)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
