"""Pickles and joblib dumps of released estimators open, answer as they did, and go on learning."""

import io
import pickle
from pathlib import Path

import joblib
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import destin
from destin.storage import model_file
from tests import pickled
from tests.destin.storage.pickles.cases import CASES
from tests.destin.storage.release_3a69f21.cases import CASES as TODAY

FOLDER = Path(__file__).parent / "pickles"


@pytest.mark.parametrize("loader", pickled.LOADERS)
@pytest.mark.parametrize("name", CASES)
def test_released_pickles(name, loader):
    # A classifier's read-out is solved again, by today's rule for its penalty.
    after = {"atol": 0.1} if name in ("classifier", "diagonal, mirrored", "in a round") else None
    model = pickled.check(FOLDER, loader, name, CASES[name], after, atol=2e-3)
    assert type(model).__name__ in repr(model)  # which reads every setting, new ones too


@pytest.mark.parametrize("name", TODAY)
def test_a_pickle_names_only_public_classes_and_loses_nothing(name, tmp_path):
    make, use, teach = TODAY[name]
    model, named = make(), set()

    class Recording(pickle.Unpickler):
        def find_class(self, module, name):
            if module.startswith(("destin", "seqshrink")):
                named.add(name)
            return super().find_class(module, name)

    copies = [Recording(io.BytesIO(pickle.dumps(model))).load()]
    assert named <= set(destin.__all__)
    joblib.dump(model, tmp_path / "dump")
    copies.append(joblib.load(tmp_path / "dump", mmap_mode="r"))
    before = use(model)
    after = use(teach(model))
    for copy in copies:
        assert_array_equal(use(copy), before)
        assert_allclose(use(teach(copy)), after, rtol=1e-3, atol=1e-4)


def test_a_pickle_from_a_newer_release_says_so(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(model_file, "VERSION", model_file.VERSION + 1)
        newer = pickle.dumps(TODAY["transformer"][0]())
    with pytest.raises(ValueError, match=r"newer.*upgrade"):
        pickle.loads(newer)
