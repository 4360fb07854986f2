"""Draw the manual's pictures, of which none holds pixels of an outside data set.

python -m experiments.manual_figures [NAME...]
"""

import json
import shutil
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image, ImageDraw
from scipy.stats import chi2

from destin import DestinClassifier, DestinDetector, read_defects
from destin.cli import main as destin
from destin.report.charts import STYLES, curve_pictures
from seqshrink import ShrinkageUpdater

FIGURES = Path(__file__).parents[1] / "docs" / "figures"
CORNERS = {"triangle": 3, "square": 4, "hexagon": 6, "circle": 60}
SIDE = 32
FINE = 8  # shapes are drawn this many times larger, for smooth edges


def shapes(count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Outlines of any size, place and angle, and their names."""
    names, images = np.resize(list(CORNERS), count), []
    for name in names:
        canvas = Image.new("L", (SIDE * FINE, SIDE * FINE))
        circle = FINE * SIDE * rng.uniform((0.42, 0.42, 0.28), (0.58, 0.58, 0.4))
        ImageDraw.Draw(canvas).regular_polygon(
            tuple(circle), CORNERS[name], rng.uniform(0, 360), outline=255, width=2 * FINE
        )
        images.append(np.asarray(canvas.reduce(FINE)))
    return np.array(images), names


def beliefs(rng: np.random.Generator) -> None:
    images, names = shapes(1000, rng)
    with TemporaryDirectory() as folder:
        data, model = f"{folder}/shapes.npz", f"{folder}/shapes.destin"
        np.savez(data, x=images, y=names)
        destin(["train", "--data", data, "--preset", "small", "--labels", "0", "--out", model])
        destin(["inspect", model, "--data", data, "--out", folder])
        shutil.copy(f"{folder}/beliefs.png", FIGURES)


def demo(rng: np.random.Generator) -> None:
    """The accuracy curves in the report of `make demo`."""
    with TemporaryDirectory() as folder:
        destin(["compare", "--data", "mnist-5k", "--preset", "small", "--out", folder])
        results = json.loads(Path(folder, "results.json").read_text())
    runs = [run for part in (results, *results["other_readouts"].values()) for run in part["runs"]]
    accuracy, _ = curve_pictures(runs).values()
    (FIGURES / "demo.png").write_bytes(accuracy)


def overview(rng: np.random.Generator) -> None:
    """One panel for each of the three main jobs, from the product's own answers."""
    figure = Figure(figsize=(10.5, 3.6), layout="constrained")
    panels = {"Outliers in a stream": _stream, "Classes of images": _classes, "Defects": _defects}
    for axes, (title, draw) in zip(figure.subplots(1, 3), panels.items(), strict=True):
        draw(axes, rng)
        axes.set_title(title, weight="bold")
        axes.set_axis_off()
    figure.savefig(FIGURES / "overview.png", dpi=120)


def _stream(axes: Axes, rng: np.random.Generator) -> None:
    rows = rng.multivariate_normal([0, 0], [[1, 0.92], [0.92, 1]], 300)
    updater = ShrinkageUpdater(2)
    updater.update(rows)
    turn = np.linspace(0, 2 * np.pi, 200)
    circle = np.sqrt(chi2.ppf(0.995, 2)) * np.array([np.cos(turn), np.sin(turn)])
    full = updater.covariance
    for name, covariance in (("diagonal", np.diag(np.diag(full))), ("shrinkage", full)):
        edge = updater.mean[:, None] + np.linalg.cholesky(covariance) @ circle
        axes.plot(*edge, color=STYLES[name][0], label=name)
    axes.scatter(rows[:, 0], rows[:, 1], s=5, color="grey")
    axes.scatter(1.5, -1.3, marker="x", s=60, color="black", label="outlier")
    axes.legend(
        loc="upper center", bbox_to_anchor=(0.5, 0), ncols=3, frameon=False, columnspacing=1
    )
    axes.set_aspect("equal", adjustable="datalim")


def _classes(axes: Axes, rng: np.random.Generator) -> None:
    model = DestinClassifier("small", readout="qda").fit(*shapes(600, rng))
    images, _ = shapes(6, rng)
    for index, (image, answer) in enumerate(zip(images, model.predict(images), strict=True)):
        row, column = divmod(index, 3)
        tile = axes.inset_axes((column / 3 + 0.015, 0.54 - row / 2, 0.3, 0.42))
        tile.imshow(image, cmap="gray")
        tile.set(xticks=[], yticks=[], xlabel=answer)


def _defects(axes: Axes, rng: np.random.Generator) -> None:
    parts = read_defects("gaskets", size=128)
    detector = DestinDetector(size=128, false_alarm_rate=0.05).fit(parts.good[:60])
    images = np.asarray(parts.test[-12:])
    worst = images[[detector.score_samples(images).argmin()]]
    axes.imshow(worst[0].squeeze(), cmap="gray")
    oddness = detector.anomaly_map(worst)[0]
    usual, peak = np.median(oddness), oddness.max()
    axes.contour(oddness, [usual + 0.6 * (peak - usual)], colors="yellow", linewidths=2)


def main() -> None:
    pictures = {draw.__name__: draw for draw in (beliefs, demo, overview)}
    for name in sys.argv[1:] or pictures:
        pictures[name](np.random.default_rng(0))


if __name__ == "__main__":
    main()
