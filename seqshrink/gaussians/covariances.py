"""The covariance types. Every model of both packages accepts each entry of `COVARIANCES`."""

from __future__ import annotations

from typing import Any, NamedTuple

from seqshrink.gaussians.structures import Diagonal, Full, Identity, Member, Structure


class CovarianceType(NamedTuple):
    """The structure of Σ, and the settings that are fixed. None leaves one to the model."""

    structure: Structure
    intensity: float | None = None
    pooling: float | None = None  # the pooled covariance's share, in a model that pools

    def updater(self, width: int, ridge: float = 0.0, **options: Any) -> Member:
        """One Gaussian without rows. The options are `ShrinkageUpdater`'s, for a full one."""
        fixed = {} if self.intensity is None else {"shrinkage": self.intensity}
        return self.structure.updater(width, ridge, self.intensity, options | fixed)


COVARIANCES = {
    "shrinkage": CovarianceType(Full()),
    "diagonal": CovarianceType(Diagonal()),
    "sample": CovarianceType(Full(), intensity=0.0, pooling=0.0),
    "kmeans": CovarianceType(Identity(), intensity=1.0, pooling=1.0),
}
