"""One call for each row: exact on hard streams, and as careful as a block."""

import copy
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from seqshrink import ShrinkageUpdater
from tests.seqshrink.inverse.test_sweep import batch_score
from tests.seqshrink.reference import assert_matches_batch, assert_same_state, correlated

P, N = 37, 260
RNG = np.random.default_rng(0)
STREAMS = {
    "correlated": correlated(N, P),
    "white": RNG.normal(size=(N, P)),
    "heavy tails": correlated(N, P) * RNG.standard_t(2, (N, 1)),
    "growing": correlated(N, P) * np.geomspace(1, 1e6, N)[:, None],
    "a step": correlated(N, P) + 30.0 * (np.arange(N) > 150)[:, None],
    "tiny": 1e-12 * correlated(N, P),
    "constant columns": correlated(N, P) * (np.arange(P) % 3 > 0),
}
SETTINGS = [
    {},
    {"shrinkage": "oas", "ddof": 0, "forgetting": 0.99},
    {"shrinkage": 0.2, "forgetting": 0.8},
    {"target": "diagonal", "ridge": 1e-30},
]
# A young stream's plain route, the direct kernel, and the basis.
routes = pytest.mark.parametrize(("p", "seen"), [(5, 10), (5, 1000), (40, 10)])


@pytest.mark.parametrize("settings", SETTINGS, ids=str)
@pytest.mark.parametrize("stream", STREAMS)
def test_scores_equal_the_batch_formula(stream, settings):
    X, updater = STREAMS[stream], ShrinkageUpdater(P, **settings)
    scores = np.array([updater.score_and_update(row) for row in X])
    checked = range(4, N, 7)
    assert_allclose(scores[checked], [batch_score(X, n, **settings) for n in checked], rtol=1e-10)
    assert_matches_batch(updater, X, **settings)


@pytest.mark.parametrize("forgetting", [1.0, 0.9])
def test_blocks_rows_updates_and_questions_in_any_order(forgetting):
    X, updater, n = correlated(700, 260), ShrinkageUpdater(260, forgetting=forgetting), 100
    updater.update(X[:n])
    for call, count in [(1, 130), (1, 1), (0, 1), (1, 1), (1, 60), (0, 3), (0, 1), (0, 1), (1, 9)]:
        expected = batch_score(X, n + count - 1, forgetting=forgetting)
        if call:
            assert_allclose(updater.score_and_update(X[n : n + count])[-1], expected, rtol=1e-10)
        else:
            updater.update(X[n : n + count])
        n += count
        assert_allclose(updater.logpdf(X[n]), batch_score(X, n, forgetting=forgetting), rtol=1e-10)


def running(p, seen):
    X = correlated(seen + 120, p)
    updater = ShrinkageUpdater(p).update(X[:seen])
    for row in X[seen : seen + 10]:
        updater.score_and_update(row)
    return updater, X[seen + 10 :]


@routes
def test_a_bad_row_is_refused_and_nothing_changes(p, seen):
    (updater, X), (twin, _) = running(p, seen), running(p, seen)
    spoiled = [np.append(X[0, 1:], value) for value in (np.nan, np.inf, 1e61, 1j)]
    for row in (*spoiled, X[0, 1:], X[0, :1], X[0][:, None], np.zeros(p, "M8[s]")):
        with pytest.raises(ValueError, match="X"):
            updater.score_and_update(row)
    assert_same_state(updater, twin)


@routes
def test_any_layout_of_a_row_gives_the_same_bits(p, seen):
    (updater, X), (twin, _) = running(p, seen), running(p, seen)
    whole = X.round()
    frozen = np.broadcast_to(whole[2], (p,))
    given = [whole[0].astype(int), whole[1].astype(">f4"), frozen, np.asfortranarray(whole)[3]]
    scores = [updater.score_and_update(row) for row in given]
    assert scores == [twin.score_and_update(row.tolist()) for row in whole[:4]]
    assert updater.score_and_update(X[4:5]).shape == (1,)


@routes
def test_copies_carry_on_bit_for_bit_and_apart(p, seen):
    updater, X = running(p, seen)
    twins = copy.copy(updater), pickle.loads(pickle.dumps(updater))
    expected = [updater.score_and_update(row) for row in X]
    for twin in twins:
        assert_array_equal([twin.score_and_update(row) for row in X], expected)


@pytest.mark.parametrize("count", [-1, 1e6, np.nan])
def test_a_saved_basis_with_a_wrong_count_is_refused(count):
    state = running(40, 10)[0]._state()
    state["basis"]["header"][0] = count
    with pytest.raises(ValueError, match="saved basis"):
        ShrinkageUpdater._from_state(state)
