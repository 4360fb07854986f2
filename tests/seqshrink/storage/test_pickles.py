"""Released files, pickles and joblib dumps open, answer as they did, and go on learning."""

import pickle
import pickletools
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from seqshrink import ShrinkageUpdater, StreamingDetector, StreamingQDA, load
from tests import pickled
from tests.seqshrink.storage.pickles.cases import CASES as SECOND
from tests.seqshrink.storage.pickles.cases import rows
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


@pytest.mark.parametrize("name", THIRD)
def test_a_new_pickle_names_no_inner_class_and_carries_on(name):
    _, use, teach = THIRD[name]
    model = load(HERE / "release3" / f"{name}.seqshrink")
    dump = pickle.dumps(model, protocol=2)
    named = {argument for code, argument, _ in pickletools.genops(dump) if code.name == "GLOBAL"}
    ours = [name for name in named if name.startswith("seqshrink")]
    assert ours == [f"{type(model).__module__} {type(model).__name__}"]
    twin = pickle.loads(dump)
    teach(model), teach(twin)
    assert_array_equal(use(twin), use(model))


class Labelled(StreamingQDA):
    def __init__(self, *notes):
        super().__init__("predictive")
        self.notes = notes


class Named(ShrinkageUpdater):
    def __init__(self, name):
        super().__init__(3)
        self.name = name


def test_subclasses_and_unfitted_estimators_pickle():
    X, y = rows(20, 3, 0), np.arange(20) % 2
    model, updater = Labelled("pump").fit(X, y), Named("pump").update(X)
    unfitted = StreamingDetector(0.05, random_state=np.random.RandomState(0))
    twins = pickle.loads(pickle.dumps([model, updater, unfitted]))
    assert twins[0].notes == ("pump",)
    assert_array_equal(twins[0].predict_proba(X), model.predict_proba(X))
    assert (twins[1].name, twins[1].logdet) == ("pump", updater.logdet)
    assert_array_equal(twins[2].fit(X).score_samples(X), unfitted.fit(X).score_samples(X))


def test_a_pickle_of_a_newer_format_is_refused(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("seqshrink.storage.pickling.VERSION", 99)
        dump = pickle.dumps(ShrinkageUpdater(2))
    with pytest.raises(ValueError, match=r"format 99.*upgrade"):
        pickle.loads(dump)
