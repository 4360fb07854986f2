"""Write this folder's files, with release 3a69f21 on the path. They are never written again."""

import os
from pathlib import Path

import numpy as np

from destin.cli import main
from destin.hierarchy.presets import PRESETS
from destin.storage.checkpoint import CheckpointFile
from tests import pickled
from tests.destin.storage.release_3a69f21.cases import (
    CASES,
    CONTINUED,
    PREDICT_ONLY,
    RUNS,
    X,
    with_small_layers,
    y,
)

FOLDER = Path(__file__).parent


def write_checkpoints():
    offer = CheckpointFile.offer
    for name, (preset, flags, last) in RUNS.items():

        def then_stop(self, model, steps, last=last):
            offer(self, model, steps)
            if steps == last:
                raise KeyboardInterrupt

        CheckpointFile.offer = then_stop
        PRESETS[preset] = with_small_layers(PRESETS[preset])
        main(["train", "--data", "../format1/bars.npz", "--out", name, "--preset", preset, *flags])


def write_continued_checkpoints():
    """Runs that began with --from a model, and stopped before they solved the read-out."""
    from destin.training import steps

    def stop(model):
        raise KeyboardInterrupt

    steps.solved = stop
    np.savez("stripes.npz", x_train=X[36:54], y_train=y[36:54], x_test=X[54:], y_test=y[54:])
    for name in CONTINUED:
        main(["train", "--data", "stripes.npz", "--from", f"{name}.destin", "--out", name])


if __name__ == "__main__":
    os.chdir(FOLDER)
    for name, (make, _, _) in CASES.items():
        make().save(f"{name}.destin")
        if name in PREDICT_ONLY:
            make().save(f"{name}_predict_only.destin", predict_only=True)
    pickled.write(FOLDER, CASES)
    write_checkpoints()
    write_continued_checkpoints()
