"""The separable components through which a read-out reads wide features."""

from dataclasses import replace

import numpy as np
import pytest
from sklearn.decomposition import PCA

from destin.hierarchy.network import Network
from destin.hierarchy.presets import PRESETS
from destin.readouts import READOUTS, readout_of
from destin.readouts.reduction import Reduction

MAPS = [(6, 4), (10, 9)]


def separable(count, beliefs, cells, seed=0):
    """Rows whose covariance is a Kronecker product, as the reduction supposes."""
    rng = np.random.default_rng(seed)
    left, right = (
        np.linalg.qr(rng.normal(size=(n, n)))[0] * 0.7 ** np.arange(n) for n in (beliefs, cells)
    )
    maps = left @ rng.normal(size=(count, beliefs, cells)) @ right.T
    return (3 + maps.reshape(count, -1)).astype("f")


def features(count):
    return np.hstack([100 * separable(count, *MAPS[0]), separable(count, *MAPS[1], seed=1)])


@pytest.mark.parametrize("count", [3, 300])
def test_all_components_keep_the_distances_with_layers_at_equal_variance(count):
    rows = features(count)
    parts = np.split(rows - rows.mean(axis=0, dtype=float), [24], axis=1)
    standard = np.hstack([part / np.sqrt(part.var(axis=0).sum()) for part in parts])
    found = Reduction.fit(rows, MAPS, 1000).apply(rows)
    np.testing.assert_allclose(found @ found.T, standard @ standard.T, atol=2e-3)


def test_few_components_explain_as_much_as_principal_ones():
    rows = separable(3000, 10, 9)
    found = Reduction.fit(rows, [(10, 9)], 15).apply(rows)
    assert found.shape[1] == 15
    centred = rows - rows.mean(axis=0)
    left = centred - found @ np.linalg.lstsq(found, centred, rcond=None)[0]
    explained = 1 - left.var(axis=0).sum() / centred.var(axis=0).sum()
    assert explained == pytest.approx(PCA(15).fit(rows).explained_variance_ratio_.sum(), abs=0.005)


def test_a_state_gives_the_same_rows_in_any_order():
    rows = features(50)
    reduction = Reduction.fit(rows, MAPS, 21)
    assert reduction.width == 21
    again = Reduction.from_state(reduction.state(), MAPS)
    np.testing.assert_array_equal(again.apply(rows), reduction.apply(rows))
    np.testing.assert_allclose(again.apply(rows[::-1])[::-1], reduction.apply(rows), atol=1e-6)


def test_a_layer_that_never_varies_gets_no_components():
    rows = features(50)
    rows[:, :24] = 0.3
    reduction = Reduction.fit(rows, MAPS, 1000)
    assert [block.counts.sum() for block in reduction.blocks] == [0, 90]
    assert np.isfinite(Reduction.from_state(reduction.state(), MAPS).apply(rows)).all()


@pytest.mark.parametrize(
    ("name", "damage"),
    [
        ("counts", lambda counts: -counts),
        ("counts", lambda counts: counts + 1),
        ("axes", lambda axes: axes[:, 1:]),
        ("patterns", lambda patterns: patterns[1:]),
        ("mean", lambda mean: mean * np.nan),
    ],
)
def test_a_damaged_state_is_refused(name, damage):
    state = Reduction.fit(features(50), MAPS, 20).state()
    state["blocks"][1][name] = damage(state["blocks"][1][name])
    with pytest.raises(ValueError, match=r"expected a finite|do not fit"):
        Reduction.from_state(state, MAPS)


@pytest.mark.parametrize("readout", READOUTS)
def test_a_read_outs_limit_counts_components_and_features_have_their_own(readout):
    def check(**changes):
        design = replace(PRESETS["photo"], readout=readout, **changes)
        readout_of(design).check(Network.blank(design, (32, 32, 3), 0), 100)

    check()
    with pytest.raises(ValueError, match="would have 34,816 inputs"):
        check(reduced=None)
    with pytest.raises(ValueError, match=r"would reduce .* features, and the limit is 100,000"):
        check(layers=tuple(replace(spec, grid=None) for spec in PRESETS["photo"].layers))
