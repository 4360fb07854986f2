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

# For flatness, noisiness, lightness and darkness. With `fence`'s six spreads, a suspect has under a
# tenth of its class's usual contrast, is noise, or is lighter or darker by a half.
LEAST_SPREADS = (0.4, 0.09, 0.08, 0.08)
LEAST_CONTRAST = 1e-4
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
    wrong = _wrong(np.vstack([rows, known.rows]), np.hstack([labels, known.labels]), len(rows))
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
    """Each image's flatness, noisiness and lightness.

    Noisiness is one less the strongest correlation of pixels that lie one or two steps apart.
    """
    found = []
    for rows in pieces(len(images), round_size(images.shape)):
        planes = images.read(rows).reshape(len(rows), -1, *images.shape[-3:]).astype(np.float64)
        planes -= (means := planes.mean(axis=(2, 3), keepdims=True))
        variances = _mean_product(planes, planes) + LEAST_CONTRAST**2
        covariances = [
            _mean_product(lines[:, :, step:], lines[:, :, :-step])
            for lines in (planes, planes.swapaxes(2, 3))
            for step in (1, 2)
        ]
        noisiness = 1 - np.abs(covariances).max(axis=0) / variances
        lightness = means.reshape(len(rows), -1).mean(axis=1)
        found.append(np.column_stack([-np.log(variances) / 2, noisiness, lightness]))
    return np.vstack(found, dtype=np.float32)


def _mean_product(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.einsum("nijkl,nijkl->n", first, second) / max(first[0].size, 1)


def _wrong(measures: np.ndarray, labels: np.ndarray, count: int) -> np.ndarray:
    """Which of the first `count` lie beyond two fences: their class's, and that of all images.

    The latter is moved out to the class's median. So a whole class may be blank or dark.
    """
    scores, wrong = np.column_stack([measures, -measures[:, -1]]), np.zeros(len(labels), bool)
    usual, shared = np.median(scores, axis=0), _fences(scores)
    for label in np.unique(labels[:count][(scores[:count] > shared).any(axis=1)]):
        own = scores[members := np.flatnonzero(labels == label)]
        limits = shared + np.maximum(np.quantile(own, 0.5, axis=0, method="lower") - usual, 0)
        if np.isfinite(wider := _fences(own[(own <= limits).all(axis=1)])).all():
            limits = np.maximum(limits, wider)
        beyond = (own > limits).any(axis=1)
        wrong[members] = beyond & ~beyond.all()
    return wrong[:count]


def _fences(scores: np.ndarray) -> np.ndarray:
    pairs = zip(scores.T, LEAST_SPREADS, strict=True)
    return np.array([fence(column, least_spread=least) for column, least in pairs])
