"""Write the checkpoint of format 1, with its data.

It needs a release that writes format 1. Like the model files, it is never written again.
"""

from pathlib import Path

from destin.cli import main
from destin.hierarchy import presets
from destin.storage import checkpoint
from tests.destin.cli.conftest import TINY, write_npz

FOLDER = Path(__file__).parent

if __name__ == "__main__":
    presets.PRESETS["default"] = TINY
    offer = checkpoint.CheckpointFile.offer

    def then_stop(self, model, steps):
        offer(self, model, steps)
        raise KeyboardInterrupt

    checkpoint.CheckpointFile.offer = then_stop
    data = write_npz(FOLDER / "bars.npz", 30)
    main(["train", "--data", str(data), "--out", str(FOLDER / "stopped")])
