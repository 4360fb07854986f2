"""Saved, pickled and memory-mapped models carry on exactly, and damaged ones are refused."""

import json
import pickle
from copy import deepcopy
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from seqshrink import StreamingDetector, load, save
from seqshrink.storage.archive import read_archive, write_archive
from tests.seqshrink.mixture.streams import blobs, both, normal, shapes

X, NEW = blobs(900)[0], blobs(150, seed=1)[0]
FORMAT1 = Path(__file__).parent / "format1"


def advance(model, rows):
    getattr(model, "score_and_update", model.partial_fit)(rows)
    return model.score_samples(NEW)


def midway(kind, covariance="shrinkage"):
    """With settled rows and, in a detector, a burst that is being held."""
    state = np.random.RandomState(0)
    model = kind(covariance=covariance, forgetting=0.99, random_state=state).fit(X[:700])
    advance(model, np.r_[X[700:800], X[800:870] + 30])
    return model


@both
@shapes
def test_a_stored_model_carries_on_exactly(kind, covariance, tmp_path):
    model = midway(kind, covariance)
    save(model, tmp_path / "model")
    joblib.dump(model, tmp_path / "dump")
    twins = [load(tmp_path / "model"), joblib.load(tmp_path / "dump", mmap_mode="r")]
    scores, later = model.score_samples(NEW), advance(model, NEW)
    for twin in twins:
        assert_array_equal(twin.score_samples(NEW), scores)
        assert_allclose(advance(twin, NEW), later, rtol=1e-9)


def test_scoring_does_not_write():
    detector = midway(StreamingDetector)
    before = pickle.dumps(detector)
    detector.predict(NEW), detector.explain(NEW), detector.covariances_
    assert pickle.dumps(detector) == before


def test_column_names_are_saved(tmp_path):
    frame = pd.DataFrame(NEW, columns=list("abcd"))
    save(StreamingDetector().fit(frame), tmp_path / "model")
    with pytest.raises(ValueError, match="order"):
        load(tmp_path / "model").predict(frame[list("dcba")])


def test_a_file_with_rows_that_were_left_out_learns_them_once_they_are_a_mode():
    """It is `StreamingDetector(0.05).fit(normal(60)).partial_fit(15 + normal(5, seed=1))`."""
    detector = load(FORMAT1 / "suspects.seqshrink")
    assert detector.n_distinct_ == 60
    assert detector.partial_fit(15 + normal(30, seed=2)).n_distinct_ == 95


def leaves(tree, path=()):
    if not isinstance(tree, dict | list):
        yield path, tree
        return
    for key, value in tree.items() if isinstance(tree, dict) else enumerate(tree):
        yield from leaves(value, (*path, key))


def test_any_misshapen_part_is_refused(tmp_path):
    save(midway(StreamingDetector, "diagonal"), tmp_path / "model")
    state = read_archive(tmp_path / "model", "seqshrink", 99)[1]["state"]
    for path, leaf in leaves(state["model"]):
        damaged = node = deepcopy(state)
        for key in ("model", *path[:-1]):
            node = node[key]
        node[path[-1]] = leaf[1:] if isinstance(leaf, np.ndarray) else "?"
        with pytest.raises(ValueError):
            StreamingDetector._from_state(damaged)
    write_archive(tmp_path / "bad", "seqshrink", 1, {"type": "StreamingDetector", "state": damaged})
    with pytest.raises(ValueError, match="bad is damaged"):
        load(tmp_path / "bad")


@pytest.mark.parametrize("name", ["mixture", "detector"])
def test_files_of_format_1_open_and_go_on_learning(name):
    model = load(FORMAT1 / f"{name}.seqshrink")
    expected = json.loads((FORMAT1 / "expected.json").read_text())
    assert_allclose(model.score_samples(expected["rows"]), expected[name], rtol=1e-9)
    assert np.isfinite(advance(model, NEW)).all()
