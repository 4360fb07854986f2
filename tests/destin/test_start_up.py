import subprocess
import sys

import numpy as np
import pytest

from destin import DestinClassifier, LayerSpec


@pytest.mark.parametrize("readout", ["ridge", "qda"])
def test_a_prediction_loads_no_slow_package(readout, tmp_path):
    images = np.random.default_rng(0).random((20, 8, 8))
    model = DestinClassifier(layers=[LayerSpec(4, size=3, grid=2)], readout=readout)
    model.fit(images, np.arange(20) % 2).save(tmp_path / "model")
    np.save(tmp_path / "images.npy", images[:2])
    code = (
        "import sys; from destin.cli import main; assert not main(['predict', *sys.argv[1:]]); "
        "sys.exit(', '.join({'scipy.linalg', 'sklearn'} & set(sys.modules)) or 0)"
    )
    command = [sys.executable, "-c", code, tmp_path / "model", tmp_path / "images.npy"]
    subprocess.run(command, check=True)
