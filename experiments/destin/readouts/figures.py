"""The figure of the guide on unfamiliar images. `tables` saves it."""

import numpy as np
from matplotlib.figure import Figure
from sklearn.datasets import load_digits
from sklearn.utils import shuffle

from destin import DestinClassifier


def familiarity() -> Figure:
    """The model of the guide on unfamiliar images."""
    digits = load_digits()
    known = digits.target < 7
    images, labels = shuffle(digits.images[known], digits.target[known], random_state=0)
    model = DestinClassifier(preset="small", readout="qda").fit(images[:600], labels[:600])
    noise = np.random.default_rng(0).integers(17, size=(300, 8, 8)).astype(float)
    groups = {"0 to 6, unseen": images[600:], "7, 8 and 9": digits.images[~known], "noise": noise}
    scores = {name: model.score_samples(group) for name, group in groups.items()}
    edges = -np.geomspace(-min(map(min, scores.values())), -max(map(max, scores.values())), 70)
    figure = Figure(figsize=(7, 2.6), layout="constrained")
    axes = figure.subplots()
    for name, values in scores.items():
        shares = np.full(len(values), 1 / len(values))
        axes.hist(values, edges.tolist(), weights=shares, alpha=0.6, label=name)
    axes.set_xscale("symlog", linthresh=0.1)
    axes.set(xlabel="score_samples, after learning the digits 0 to 6", yticks=[])
    axes.set_xticks([-100, -30, -10, -3, -1], ["−100", "−30", "−10", "−3", "−1"])
    axes.spines[["top", "right", "left"]].set_visible(False)
    axes.legend(frameon=False)
    return figure
