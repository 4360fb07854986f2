"""The covariance models of a centroid. Nothing else in the network knows which one is in use."""

from collections.abc import Callable
from typing import Any, NamedTuple

from seqshrink import ShrinkageUpdater
from seqshrink.toolkit import DiagonalUpdater, IdentityUpdater, Member


class Covariance(NamedTuple):
    """An updater's class, and how to make one from (width, ridge, the options of a full one)."""

    kind: type[Member]
    make: Callable[[int, float, dict[str, Any]], Member]


def _shrinkage(width: int, ridge: float, options: dict[str, Any]) -> Member:
    return ShrinkageUpdater(width, ridge=ridge, **options)


def _sample(width: int, ridge: float, options: dict[str, Any]) -> Member:
    return _shrinkage(width, ridge, options | {"shrinkage": 0.0})


COVARIANCES = {
    "shrinkage": Covariance(ShrinkageUpdater, _shrinkage),
    "diagonal": Covariance(DiagonalUpdater, lambda width, ridge, _: DiagonalUpdater(width, ridge)),
    "sample": Covariance(ShrinkageUpdater, _sample),
    "kmeans": Covariance(IdentityUpdater, lambda width, ridge, _: IdentityUpdater(width, ridge)),
}
