"""Pickles and joblib dumps of released estimators open, answer as they did, and go on learning."""

from pathlib import Path

import pytest

from tests import pickled
from tests.seqshrink.storage.pickles.cases import CASES

FOLDER = Path(__file__).parent / "pickles"


@pytest.mark.parametrize("loader", pickled.LOADERS)
@pytest.mark.parametrize("name", CASES)
def test_released_pickles(name, loader):
    model = pickled.check(FOLDER, loader, name, CASES[name], rtol=1e-7, atol=1e-12)
    assert type(model).__name__ in repr(model)  # which reads every setting, new ones too
