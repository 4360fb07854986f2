"""Draw the manual's pictures from generated data: python -m experiments.manual_figures"""

import shutil
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from PIL import Image, ImageDraw

from destin.cli import main as destin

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


def main() -> None:
    beliefs(np.random.default_rng(0))


if __name__ == "__main__":
    main()
