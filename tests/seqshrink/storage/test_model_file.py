import copy
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from seqshrink import ShrinkageCovariance, ShrinkageUpdater, StreamingLDA, StreamingQDA, load, save
from seqshrink.storage.archive import read_archive, write_archive
from tests.seqshrink.reference import assert_close, assert_same_state, correlated

FIXTURES = Path(__file__).parent / "format1"
EXPECTED = json.loads((FIXTURES / "expected.json").read_text())


@pytest.mark.parametrize(
    ("p", "options"),
    [
        (4, {"target": "diagonal", "forgetting": 0.9}),
        (45, {}),  # saved between two renewals of the basis
        (130, {"shrinkage": 0.2}),
        (520, {}),  # rows only
        (8, {"inverse": "approx1", "ridge": 0.1}),
        (8, {"inverse": "approx2", "guard": False}),
    ],
    ids=str,
)
@pytest.mark.parametrize("stop", [0, 1, 25])
def test_an_updater_carries_on_bit_for_bit(p, options, stop, tmp_path):
    X, updater = correlated(50, p), ShrinkageUpdater(p, **options)
    updater.score_and_update(X[:stop])
    save(updater, tmp_path / "saved")
    loaded = load(tmp_path / "saved")
    for part in (X[stop:40], X[40], X[41:]):
        np.testing.assert_array_equal(loaded.score_and_update(part), updater.score_and_update(part))
        assert loaded.logdet == updater.logdet
    assert_same_state(loaded, updater)


@pytest.mark.parametrize("kind", [ShrinkageCovariance, StreamingQDA, StreamingLDA])
@pytest.mark.parametrize("names", [["b", "a", "é"], [7, -1, 3], [True, False, False]], ids=str)
def test_an_estimator_carries_on_bit_for_bit(kind, names, tmp_path):
    X, y = pd.DataFrame(correlated(60, 3), columns=list("uvw")), pd.Series(names).repeat(20)
    model = kind(0.25, ridge=0.1).partial_fit(X[:30], y[:30])
    save(model, tmp_path / "saved")
    loaded = load(tmp_path / "saved")
    assert loaded.get_params() == model.get_params()
    assert loaded.feature_names_in_.tolist() == list("uvw")
    assert loaded.partial_fit(X[30:], y[30:]).score(X, y) == model.partial_fit(
        X[30:], y[30:]
    ).score(X, y)
    assert_same_state(loaded, model)


@pytest.mark.parametrize("name", EXPECTED)
def test_files_of_format_1_still_load(name):
    model, case = load(FIXTURES / name), EXPECTED[name]
    assert_close(getattr(model, case["method"])(case["rows"]), case["scores"])


def test_only_our_own_types_are_saved(tmp_path):
    with pytest.raises(TypeError, match=r"save\(model, path\).*got dict"):
        save({}, tmp_path / "saved")


@settings(max_examples=150, derandomize=True, deadline=None)
@given(st.data(), st.sampled_from(sorted(EXPECTED)))
def test_a_file_with_a_wrong_entry_is_refused_or_usable(tmp_path_factory, data, name):
    """The checksums are right here, so only the checks on the contents can notice."""
    _, tree = read_archive(FIXTURES / name, "seqshrink", 1)
    parent, key = tree, "state"
    while isinstance(node := parent[key], dict | list) and node and data.draw(st.integers(0, 5)):
        keys = list(node) if isinstance(node, dict) else range(len(node))
        parent, key = node, data.draw(st.sampled_from(keys))
    wrong = [None, -1, 10**9, "x", [], {}, np.ones(2), np.full(4, np.nan), np.ones((3, 3), int)]
    parent[key] = copy.copy(data.draw(st.sampled_from(wrong)))
    path = tmp_path_factory.getbasetemp() / "edited"
    write_archive(path, "seqshrink", 1, tree)
    try:
        model = load(path)
    except ValueError as error:
        assert str(path) in str(error)
    else:
        case = EXPECTED[name]
        assert np.isfinite(getattr(model, case["method"])(case["rows"])).all()
