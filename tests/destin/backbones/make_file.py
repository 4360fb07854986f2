"""Write a classifier on a backbone, in format 4: python -m tests.destin.backbones.make_file

It stands for users' files, so it is never written again once the format is released.
"""

from pathlib import Path

import numpy as np

from destin import DestinClassifier
from tests.destin.tiny import stripes

FILE = Path(__file__).with_name("format4.destin")
ANSWERS = FILE.with_suffix(".json")
NEW = stripes(3, seed=1)[0]


def network():
    """Its weights do not depend on torch's random numbers."""
    import torch

    layer = torch.nn.Conv2d(3, 6, 3, bias=False)
    layer.weight.data = (
        torch.tensor(np.arange(162) ** 2 % 17 / 16 - 0.5).float().reshape(6, 3, 3, 3)
    )
    return torch.nn.Sequential(layer, torch.nn.ReLU())


if __name__ == "__main__":
    model = DestinClassifier(backbone=network(), size=8, readout="qda").fit(*stripes(12))
    model.save(FILE)
    ANSWERS.write_text(f"{model.score_samples(NEW).tolist()}\n")
