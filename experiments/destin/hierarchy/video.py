"""Tune `video` on some members of a family of motion tasks, and report on the others.

python -m experiments.destin.hierarchy.video --cifar CIFAR

Each kind of node gets the best of the same settings. The held-out members train on pictures from
the training splits and are scored on pictures from the test splits. A result that is on file is
not made again.
"""

from dataclasses import replace
from itertools import product
from pathlib import Path
from time import process_time
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from threadpoolctl import threadpool_limits

from destin import Destin, DestinClassifier, LayerSpec
from experiments.destin.hierarchy.motions import HELD_OUT, SEARCHED, Pictures, Task
from experiments.harness import Results, data_parser, subset, train_and_test

KINDS = ("diagonal", "shrinkage")
FIRST = LayerSpec(
    64, size=8, stride=3, padding=2, components=32, ridge=0.1, temperature=0.1, memory=4.0, lags=2,
    grid=2, power=0.5,
)  # fmt: skip
SECOND = LayerSpec(64, size=2, components=24, ridge=0.4, temperature=0.12, grid=1, power=0.5)
CHANGES: dict[str, dict[str, Any]] = {
    "start": {},
    "6×6 patches": {"size": 6, "stride": 2, "padding": 1},
    "128 centroids": {"centroids": 128},
    "48 components": {"components": 48},
    "temperature 0.05": {"temperature": 0.05},
    "ridge 0.4": {"ridge": 0.4},
    "memory 10": {"memory": 10.0},
    "triangle beliefs": {"belief": "triangle", "sphere": True, "floor": 0.1},
}
SEARCH_CLIPS = (500, 500)  # to train and to score; few, so that settings differ
FINAL_CLIPS = (2000, 1000)
STREAM_FRAMES = 1000
FIGURE = Path(__file__).parents[3] / "docs" / "figures" / "motions.png"


def layers_with(change: str) -> list[LayerSpec]:
    return [replace(FIRST, **CHANGES[change]), SECOND]


def pictures_of(sources: dict[str, str], split: int) -> Pictures:
    """Grey pictures from each source's training split (0) or test split (1)."""
    found = {}
    for name, source in sources.items():
        images = subset(train_and_test(source)[split], FINAL_CLIPS[split]).images
        found[name] = images.read(np.arange(len(images))).mean(axis=3)
    return found


def searched(kind: str, change: str, pictures: Pictures) -> dict[str, float]:
    model = DestinClassifier("video", kind, layers=layers_with(change), max_images=300)
    accuracies, train = {}, SEARCH_CLIPS[0]
    for task in SEARCHED:
        clips, labels = task.clips(pictures, sum(SEARCH_CLIPS), 0)
        model.fit(clips[:train], labels[:train])
        accuracies[str(task)] = model.score(clips[train:], labels[train:])
    return accuracies


def held_out(
    kind: str, layers: list[LayerSpec], task: Task, train: Pictures, test: Pictures
) -> dict[str, float]:
    lesson, exam = task.clips(train, FINAL_CLIPS[0], 1), task.clips(test, FINAL_CLIPS[1], 2)
    start = process_time()
    accuracy = DestinClassifier("video", kind, layers=layers).fit(*lesson).score(*exam)
    return {"accuracy": accuracy, "cpu_seconds": round(process_time() - start, 1)}


def frame_rates(kind: str, pictures: Pictures) -> dict[str, int]:
    """Frames for each CPU second. The stream is many clips, one after another."""
    clips, _ = SEARCHED[0].clips(pictures, 500, 0)
    model = Destin("video", kind).fit(clips)
    start = process_time()
    model.transform(clips)
    rates = {"transform": round(len(clips) * clips.shape[1] / (process_time() - start))}
    stream = np.concatenate(clips)[:STREAM_FRAMES]
    for name, learn in (("step", False), ("step, learning", True)):
        start = process_time()
        for frame in stream:
            model.step(frame, learn=learn)
        rates[name] = round(len(stream) / (process_time() - start))
    return rates


def draw() -> None:
    """The last frames of a clip of each of some members that show no data set's pixels."""
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    tasks = (SEARCHED[3], SEARCHED[4], HELD_OUT[4], HELD_OUT[7])
    for axes, task in zip(figure.subplots(2, 2).ravel(), tasks, strict=True):
        frames = task.clips({}, 1, 0)[0][0, -3:]
        strip = np.hstack(list(np.pad(frames, ((0, 0), (0, 0), (0, 1)), constant_values=1)))
        axes.imshow(strip, cmap="gray", vmin=0, vmax=1)
        axes.set_title(str(task), fontsize=8)
        axes.set_axis_off()
    figure.savefig(FIGURE, dpi=100)


def main() -> None:
    given, results = data_parser(__doc__).parse_args(), Results("video")
    digits, best = pictures_of({"digits": given.mnist}, 0), {}
    for kind in KINDS:
        found = [results.get(f"search|{kind}|{x}", searched, kind, x, digits) for x in CHANGES]
        best[kind] = list(CHANGES)[np.argmax([sum(scores.values()) for scores in found])]
    sources = {"garments": given.fashion, "photos": given.cifar}
    pictures = pictures_of(sources, 0), pictures_of(sources, 1)
    for kind, task in product(KINDS, HELD_OUT):
        layers = layers_with(best[kind])
        results.get(f"held out|{kind}|{task}", held_out, kind, layers, task, *pictures)
    for kind in KINDS:
        results.get(f"frames a second|{kind}", frame_rates, kind, digits)
    draw()


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
