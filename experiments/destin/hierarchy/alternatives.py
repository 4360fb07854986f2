"""Try soft assignment and augmentation on `default`, at the scale of the search's fine stage.

Only the mirror is part of the package. The others are put in its place here, for one trial.
"""

from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from typing import Any
from unittest.mock import patch

import numpy as np
from scipy.ndimage import rotate, shift

from destin.hierarchy.augmentations import AUGMENTATIONS
from destin.hierarchy.node import Node
from experiments.destin.hierarchy import search
from experiments.harness import DATA_SETS, Results, data_parser, preset_layers

SOFTNESS = (0.03, 0.1)  # temperatures, as shares of the usual gap between scores


def shifted(pixels: int, images: np.ndarray) -> np.ndarray:
    return shift(images, (0, pixels, pixels, 0), order=0, mode="nearest")


def turned(degrees: float, images: np.ndarray) -> np.ndarray:
    return rotate(images, degrees, axes=(1, 2), reshape=False, order=1, mode="nearest")


CANDIDATES = {
    "shift": (partial(shifted, -1), partial(shifted, 1)),
    "turn": (partial(turned, -8), partial(turned, 8)),
}


def soft_assignment(softness: float) -> AbstractContextManager[Any]:
    """Draw each patch's centroid from softmax(−score / T), by Gumbel's trick.

    On average a centroid then gets the weighted sums of an EM step.
    """
    rng, hard = np.random.default_rng(0), Node.winners

    def winners(node: Node, scores: np.ndarray) -> np.ndarray:
        noisy = scores - softness * node.gap * rng.gumbel(size=scores.shape)
        return hard(node, noisy + np.maximum(-noisy.min(axis=0), 0))  # starvation needs them ≥ 0

    return patch.object(Node, "winners", winners)


def measure(source: str, kind: str, softness: float, augment: str | None) -> dict[str, float]:
    layers = tuple(preset_layers("default", kind))
    assignment = soft_assignment(softness) if softness else nullcontext()
    with assignment, patch.dict(AUGMENTATIONS, CANDIDATES):
        return search.measure(source, layers, kind, search.FINE.scale, augment)


def trials() -> Iterator[tuple[str, float, str | None]]:
    """(kind of node, softness, augmentation)"""
    for kind in search.KINDS:
        yield from ((kind, softness, None) for softness in (0, *SOFTNESS))
    for augment in (*AUGMENTATIONS, *CANDIDATES):
        yield "shrinkage", 0, augment


def key(data: str, kind: str, softness: float, augment: str | None) -> str:
    return f"{data}|{kind}|softness {softness}|augment {augment}"


def main() -> None:
    options = data_parser(__doc__).parse_args()
    Results("alternatives").get_all(
        {
            key(data, *trial): (measure, getattr(options, data), *trial)
            for trial in trials()
            for data in DATA_SETS
        }
    )


if __name__ == "__main__":
    main()
