"""Released files, pickles and joblib dumps open, answer as they did, and go on learning."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from seqshrink import load
from tests import pickled
from tests.seqshrink.storage.pickles.cases import CASES as SECOND
from tests.seqshrink.storage.release3.cases import CASES as THIRD

HERE = Path(__file__).parent
RELEASES = {"pickles": SECOND, "release3": THIRD}
TOLERANCE = {"rtol": 1e-7, "atol": 1e-12}


@pytest.mark.parametrize("loader", pickled.LOADERS)
@pytest.mark.parametrize(
    ("folder", "name"), [(folder, name) for folder, cases in RELEASES.items() for name in cases]
)
def test_released_pickles(folder, name, loader):
    model = pickled.check(HERE / folder, loader, name, RELEASES[folder][name], **TOLERANCE)
    assert type(model).__name__ in repr(model)  # which reads every setting, new ones too


@pytest.mark.parametrize("name", THIRD)
def test_released_files(name):
    _, use, teach = THIRD[name]
    model = load(HERE / "release3" / f"{name}.seqshrink")
    with np.load(HERE / "release3" / "expected.npz") as expected:
        assert_allclose(use(model), expected[f"{name} before"], **TOLERANCE)
        teach(model)
        assert_allclose(use(model), expected[f"{name} after"], **TOLERANCE)
