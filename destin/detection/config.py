"""A detector's settings. `experiments/destin/detection/search.py` is how they were chosen."""

import math
from dataclasses import dataclass, replace

from destin.checks import FLAG, Rule, number, one_of, require, whole
from seqshrink.toolkit import COVARIANCES

WIDE = 192  # features


@dataclass(frozen=True)
class DetectorConfig:
    """Lengths count cells of the anomaly map. A file holds its own config.

    Attributes
    ----------
    covariance : Of every Gaussian, in the hierarchy and in the nodes above it.
    beliefs, filters : Whether a cell is described by pooled beliefs, and by fixed filters.
    detail : Whether the finest features also have nodes of their own, if there is no backbone.
    power : Beliefs and responses are raised to this power, which evens out contrasts.
    context : Features are averaged over about this distance.
    components : The principal components that are kept of a group of features.
    centroids : Shared by all positions.
    places : There are about this many placed nodes, whatever the size of the images.
    ridge : Added to every variance, as a share of the features' mean variance.
    blur : Distances are averaged over about this distance.
    prior : The pooled covariance counts as so many cells in each node's own.
    parents : Whether there are nodes above the cells.
    relative : Whether a cell is judged beside the rest of its image, and by its place's tail.
    token_scale : A transformer sees the image enlarged by this, since its patches are coarse.
    """

    covariance: str = "shrinkage"
    beliefs: bool = True
    filters: bool = True
    detail: bool = True
    power: float = 0.33
    context: float = 0.7
    components: int = 192
    centroids: int = 24
    places: int = 64
    ridge: float = 0.003
    blur: float = 0.7
    prior: float = 200
    parents: bool = True
    relative: bool = True
    token_scale: float = 1.3

    def __post_init__(self) -> None:
        for name, rule in _RULES.items():
            require(name, getattr(self, name), rule)

    @classmethod
    def best_for(cls, covariance: str, tokens: bool = False) -> "DetectorConfig":
        """Diagonal nodes make up for the correlations that they lack by being more.

        The faint directions of a transformer's tokens matter, so twice as many are kept.
        """
        config = cls(covariance, components=cls.components * (1 + tokens))
        return replace(config, centroids=64, places=256) if covariance == "diagonal" else config

    def for_width(self, width: int) -> "DetectorConfig":
        """Wide features get fewer full covariances, which lean more on the pooled one."""
        if width <= WIDE or COVARIANCES[self.covariance].structure.axes == 1:
            return self
        cost = (width / WIDE) ** 2
        centroids, places = (math.ceil(count / cost) for count in (self.centroids, self.places))
        return replace(self, centroids=centroids, places=places, prior=self.prior * cost)


_RULES: dict[str, Rule] = {
    "covariance": one_of(COVARIANCES),
    "beliefs": FLAG,
    "filters": FLAG,
    "detail": FLAG,
    "power": number(0.01, 1),
    "context": number(0.1, 16),
    "components": whole(1, 1024),
    "centroids": whole(1, 256),
    "places": whole(1, 4096),
    "ridge": number(1e-6, 1e3),
    "blur": number(0.1, 16),
    "prior": number(0, 1e6),
    "parents": FLAG,
    "relative": FLAG,
    "token_scale": number(0.25, 4),
}
