"""Model files: whole ones, old ones and damaged ones."""

import copy
import json
import tracemalloc
from functools import reduce
from operator import getitem
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import load_digits
from sklearn.exceptions import NotFittedError

import seqshrink
from destin import DestinClassifier, load
from destin.hierarchy import network
from destin.storage.model_file import KIND, VERSION
from destin.training import streams
from seqshrink.storage.archive import read_archive, write_archive
from tests.destin.tiny import classifier, saved_bytes, stripes, transformer

X, y = stripes(150)
RELEASED = {path.stem: path for path in sorted(Path(__file__).parent.glob("format*/*.destin"))}
IMAGES = stripes(3, (6, 6), seed=1)[0]
WRONG = [None, True, 0, -1, 1, 200, 10**9, 10**30, 0.5, 1e-300, 1e300, np.nan, "x", [], {}, [0, 0]]
WRONG += [np.ones(2), np.full(4, np.nan), np.ones((3, 3), int), np.empty((0, 10**9), np.float32)]


@pytest.mark.parametrize("make", [transformer, classifier])
@pytest.mark.parametrize(
    ("method", "stop"), [("fit", 70), *(("partial_fit", stop) for stop in (1, 50, 60, 70))]
)
def test_a_loaded_model_predicts_and_learns_on_exactly(make, method, stop, monkeypatch, tmp_path):
    monkeypatch.setattr(network, "ROUND_IMAGES", 25)
    model = getattr(make(), method)(X[:stop], y[:stop])
    model.save(tmp_path / "model")
    loaded = load(tmp_path / "model")
    assert (type(loaded), loaded.get_params()) == (type(model), model.get_params())
    output = "predict_proba" if make is classifier else "transform"
    assert_array_equal(getattr(loaded, output)(X), getattr(model, output)(X))
    for estimator in (model, loaded):
        estimator.partial_fit(X[stop:], y[stop:] + 1)
    if (make, method, stop) == (classifier, "partial_fit", 70):  # the file ends the round early
        assert_allclose(loaded.predict_proba(X), model.predict_proba(X), atol=1e-4)
    else:
        assert saved_bytes(loaded, tmp_path) == saved_bytes(model, tmp_path)


def test_numpy_settings_are_saved(tmp_path):
    model = classifier(random_state=np.random.RandomState(3), landmarks=np.int32(5)).fit(X, y)
    model.save(tmp_path / "model")
    assert_array_equal(load(tmp_path / "model").fit(X, y).predict_proba(X), model.predict_proba(X))


def test_every_format_has_files():
    versions = {read_archive(path, KIND, VERSION)[0] for path in RELEASED.values()}
    assert versions == set(range(1, VERSION + 1))


@pytest.mark.parametrize("name", RELEASED)
def test_released_files_predict_as_ever_without_training(name, monkeypatch, tmp_path):
    monkeypatch.setattr(streams, "train", None)
    record = json.loads(RELEASED[name].with_name("expected.json").read_text())
    images = np.array(record["images"], np.uint8)
    load(RELEASED[name]).save(tmp_path / "again")
    for model in (load(RELEASED[name]), load(tmp_path / "again")):
        for method, expected in record["outputs"][name].items():
            if method == "predict":
                assert model.predict(images).tolist() == expected
            else:
                assert_allclose(getattr(model, method)(images), expected, atol=1e-4)


def test_other_files_are_named_for_what_they_are(tmp_path):
    path = tmp_path / "model"
    with pytest.raises(NotFittedError):
        classifier().save(path)
    with pytest.raises(FileNotFoundError):
        load(path)
    write_archive(path, KIND, VERSION + 1, {})
    with pytest.raises(ValueError, match=r"newer.*upgrade"):
        load(path)
    seqshrink.save(seqshrink.ShrinkageUpdater(2), path)
    with pytest.raises(ValueError, match="'seqshrink' file, not a 'destin model'"):
        load(path)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.data(), st.booleans())
def test_damaged_bytes_are_refused_or_harmless(tmp_path_factory, data, cut):
    whole, path = RELEASED["classifier"], tmp_path_factory.getbasetemp() / "damaged"
    content = bytearray(whole.read_bytes())
    place = data.draw(st.integers(-200, 200) | st.integers(0, len(content) - 1))
    content[place] ^= data.draw(st.integers(1, 255))
    path.write_bytes(content[:place] if cut else content)
    try:
        model = load(path)
    except ValueError as error:
        assert str(path) in str(error)
    else:
        assert_array_equal(model.predict_proba(IMAGES), load(whole).predict_proba(IMAGES))


def places(node, path=()):
    """The path to every entry of a tree."""
    if isinstance(node, dict | list):
        for key in node if isinstance(node, dict) else range(len(node)):
            if path[-1:] != ("members",) or key == 0:
                yield (*path, key)
                yield from places(node[key], (*path, key))


def assert_refused_or_usable(archive, place, value, path):
    version, tree = copy.deepcopy(archive)
    reduce(getitem, place[:-1], tree)[place[-1]] = value
    write_archive(path, KIND, version, tree)
    tracemalloc.start()
    try:
        try:
            model = load(path)
        except ValueError as error:
            assert str(path) in str(error)
        else:
            try:
                with np.errstate(all="ignore"):
                    use(model)
            except ValueError as error:  # an absurd but finite number shows only in use
                assert "the model is damaged" in str(error)
        assert tracemalloc.get_traced_memory()[1] < 100e6
    finally:
        tracemalloc.stop()


def use(model):
    images = np.resize(IMAGES, (3, *model._learner.model.format.shape))
    output = getattr(model, "predict_proba", model.transform)
    assert np.isfinite(output(images)).all()
    if model._learner.model.predict_only:
        return
    model.partial_fit(images, np.resize(getattr(model, "classes_", 0), 3))
    assert np.isfinite(output(images)).all()


@pytest.mark.parametrize(
    ("place", "value"),
    [
        (("design", "layers", 0, "padding"), 256),
        (("design", "layers", 1, "spacing"), 256),
        (("design", "sampled"), [0] * 1000),
        (("design", "sampled"), []),
        (("layers", 0, "norm"), 1e-300),
        (("expansion",), {}),
    ],
    ids=lambda value: str(value)[:40],
)
def test_settings_that_would_inflate_or_spoil_the_work(place, value, tmp_path):
    archive = read_archive(RELEASED["transformer"], KIND, VERSION)
    assert_refused_or_usable(archive, ("model", *place), value, tmp_path / "edited")


@pytest.mark.parametrize("name", RELEASED)
def test_a_wrong_entry_is_refused_or_usable(name, tmp_path):
    """The checksums are right here, so only the checks on the contents can notice."""
    archive = read_archive(RELEASED[name], KIND, VERSION)
    use(load(RELEASED[name]))

    @settings(max_examples=60, derandomize=True, deadline=None)
    @given(st.sampled_from(list(places(archive[1]))), st.sampled_from(WRONG))
    def check(place, value):
        assert_refused_or_usable(archive, place, value, tmp_path / "edited")

    check()


@pytest.mark.parametrize("count", [1, 7, 88, 200])
def test_a_loaded_preset_predicts_bit_for_bit_at_any_batch_size(tmp_path, count):
    digits = load_digits()
    model = DestinClassifier("small").fit(digits.images[:150], digits.target[:150])
    model.save(tmp_path / "model")
    images = digits.images[150 : 150 + count]
    assert (load(tmp_path / "model").predict_proba(images) == model.predict_proba(images)).all()
