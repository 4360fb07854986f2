"""The search for the presets' settings, whose candidate belief the package does not offer."""

import numpy as np
import pytest

from destin import Destin, LayerSpec
from experiments.destin.hierarchy import search


@pytest.mark.parametrize("stage", [search.COARSE, search.FINE], ids=lambda stage: stage.name)
def test_every_move_gives_valid_layers(stage):
    own = [move for moves in stage.own.values() for move in moves]
    for index, changes in stage.architecture + stage.tuning + own:
        layers = search.with_candidate_belief(search.moved)(search.START, (index, changes))
        assert changes.items() <= vars(layers[index]).items()


def test_the_candidate_belief_works_only_during_the_search():
    images = np.random.default_rng(0).random((40, 8, 8))

    def features(belief):
        return Destin(layers=[LayerSpec(4, size=3, belief=belief)]).fit_transform(images)

    candidate = search.with_candidate_belief(features)("mahalanobis")
    assert np.isfinite(candidate).all()
    assert not np.allclose(candidate, features("softmax"))
    with pytest.raises(ValueError, match=r"one of 'softmax', .* 'cosine'; got 'mahalanobis'"):
        features("mahalanobis")
