"""Where models go wrong: confusion matrices, and galleries of test images."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from destin.data import Split
from destin.report.drawing import thumbnail

MOST_CLASSES = 16
MOST_IMAGES = 24


class Confusions(NamedTuple):
    """counts[model][i, j] images of classes[i] were called classes[j]."""

    classes: list[str]
    counts: dict[str, np.ndarray]
    left_out: int  # classes

    @property
    def worst(self) -> int:
        """The largest count off any diagonal."""
        return max(int((c - np.diag(c.diagonal())).max()) for c in self.counts.values())


class Example(NamedTuple):
    picture: bytes
    name: str
    truth: str
    answers: dict[str, str]


class Gallery(NamedTuple):
    title: str
    total: int
    examples: list[Example]

    @property
    def longest_label(self) -> int:
        return max(len(text) for e in self.examples for text in (e.truth, *e.answers.values()))


def confusions(labels: np.ndarray, predicted: Mapping[str, np.ndarray]) -> Confusions:
    """Matrices over the same classes: all of them, or those in the most frequent mix-ups."""
    everything = [labels, *predicted.values()]
    if any(array.dtype.kind == "U" for array in everything):
        everything = [array.astype(str) for array in everything]
    classes, codes = np.unique(everything, return_inverse=True)
    truth, *answers = codes.reshape(len(everything), -1)
    pairs = np.concatenate([np.column_stack([truth, a])[a != truth] for a in answers])
    pairs, frequencies = np.unique(pairs, axis=0, return_counts=True)
    ranked = [*pairs[np.argsort(-frequencies, kind="stable")].ravel(), *range(len(classes))]
    shown = sorted(list(dict.fromkeys(ranked))[:MOST_CLASSES])
    is_true = (truth[:, None] == shown).astype(np.int64)
    counts = {
        name: is_true.T @ (answer[:, None] == shown)
        for name, answer in zip(predicted, answers, strict=True)
    }
    return Confusions([str(c) for c in classes[shown]], counts, len(classes) - len(shown))


def gallery(
    title: str, test: Split, predicted: Mapping[str, np.ndarray], chosen: np.ndarray
) -> Gallery:
    """An even spread of the test images for which `chosen` is true."""
    assert test.labels is not None
    found = np.flatnonzero(chosen)
    shown = found[np.linspace(0, len(found) - 1, min(len(found), MOST_IMAGES)).astype(int)]
    examples = [
        Example(
            thumbnail(test.images.read([index])[0]),
            test.names[index] if test.names else f"test image {index}",
            str(test.labels[index]),
            {name: str(labels[index]) for name, labels in predicted.items()},
        )
        for index in shown
    ]
    return Gallery(title, len(found), examples)
