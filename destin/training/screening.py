"""Training images that are no picture of their class: blank frames, noise and negatives.

They are told by three measures of their pixels, so they are found before the hierarchy or the
read-out has learned from them, and whatever the features are.
"""

import warnings
from typing import Any

import numpy as np

from destin.data import Images
from destin.data.text import counted, listing
from destin.hierarchy.network import round_size
from destin.threads import pieces
from destin.training.runner import Runner
from seqshrink.toolkit import Reservoir, fence

# For flatness, roughness, lightness and darkness. With `fence`'s six spreads, a suspect has under a
# tenth of its class's usual contrast, is as rough as noise, or is lighter or darker by a half.
LEAST_SPREADS = (0.4, 0.1, 0.08, 0.08)
GREY_LEVEL = 1 / 255
FEWEST_PIXELS = 16  # smaller images are flat by chance
KEPT_IMAGES = 400  # later batches are judged beside the measures of this many earlier images
TASK_IMAGES = 2500

Reference = dict[str, Any]  # the state of a `Reservoir` of measures


def screened(
    images: Images, labels: np.ndarray, reference: Reference | None, runner: Runner
) -> tuple[np.ndarray, Reference | None]:
    """The places of the wrong images, and the reference with the others added."""
    if images.shape[-3] * images.shape[-2] < FEWEST_PIXELS:
        return np.zeros(0, np.intp), reference
    tasks = [(images.take(rows),) for rows in pieces(len(images), TASK_IMAGES)]
    rows = np.vstack(list(runner.map(_measures, None, tasks)))
    new = Reservoir(rows, labels, np.ones(len(rows)), 1e4 * rows.sum(axis=1, dtype=float) % 1)
    known = new.take(np.zeros(0, np.intp)) if reference is None else Reservoir(**reference)
    wrong = _wrong(np.vstack([rows, known.rows]), np.hstack([labels, known.labels]), labels)
    wrong = wrong[: len(rows)]
    return np.flatnonzero(wrong), known.joined(new.take(~wrong), KEPT_IMAGES).state()


def warn_of(suspects: np.ndarray, names: list[str] | None) -> None:
    named = [names[place] if names else f"image {place}" for place in suspects]
    warnings.warn(
        f"Left out as blank, noise, or far lighter or darker than the rest of the class "
        f"({counted(len(named), 'image')}): {listing(named, 10)}. To learn from such images too, "
        "pass screen=False, or --no-screen.",
        stacklevel=5,
    )


def saved_reference(tree: Reference | None, classes: np.ndarray) -> Reference | None:
    return tree and Reservoir.from_state(tree, np.float32, 3, classes.tolist()).state()


def _measures(_: None, images: Images) -> np.ndarray:
    """Each image's flatness, roughness and lightness."""
    found = []
    for rows in pieces(len(images), round_size(images.shape)):
        planes = images.read(rows).reshape(len(rows), -1, *images.shape[-3:]).astype(np.float64)
        means = planes.mean(axis=(2, 3), keepdims=True)
        contrast = _root_mean_square(planes - means) + GREY_LEVEL
        steps = [_root_mean_square(np.diff(planes, axis=axis)) for axis in (2, 3)]
        lightness = means.reshape(len(rows), -1).mean(axis=1)
        found.append(np.column_stack([-np.log(contrast), np.min(steps, 0) / contrast, lightness]))
    return np.vstack(found, dtype=np.float32)


def _root_mean_square(values: np.ndarray) -> np.ndarray:
    values = values.reshape(len(values), -1)
    return np.sqrt(np.einsum("ij,ij->i", values, values) / max(values.shape[1], 1))


def _wrong(measures: np.ndarray, labels: np.ndarray, judged: np.ndarray) -> np.ndarray:
    """Beyond the fence of its class. A class too small for one takes that of all the images.

    It must then lie as far from its own class's median too: a class may be one of blank images.
    """
    scores, wrong = np.column_stack([measures, -measures[:, -1]]), np.zeros(len(labels), bool)

    def fences(rows: np.ndarray) -> np.ndarray:
        return np.array(
            [fence(s, least_spread=x) for s, x in zip(rows.T, LEAST_SPREADS, strict=True)]
        )

    for label in np.unique(judged):
        own = scores[members := np.flatnonzero(labels == label)]
        if (np.ptp(own, axis=0) <= LEAST_SPREADS).all():
            continue
        if np.isinf(limits := fences(own)).all():
            offsets = np.quantile(own, 0.5, axis=0, method="lower") - np.median(scores, axis=0)
            limits = fences(scores) + np.maximum(offsets, 0)
        beyond = (own > limits).any(axis=1)
        wrong[members] = beyond & ~beyond.all()
    return wrong
