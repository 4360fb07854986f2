"""What each `covariance` means for the class nodes."""

from typing import NamedTuple

from destin.readouts.class_nodes.pooled import Diagonal, Matrix
from seqshrink.toolkit import Blend, DiagonalBlend


class Kind(NamedTuple):
    """The form of the covariances, and the values among which the search may choose."""

    pooled: type[Matrix | Diagonal]
    blend: type[Blend]
    shared_intensities: tuple[float, ...]
    head_intensities: tuple[float, ...]
    poolings: tuple[float, ...]


LEAST_INTENSITY = 1e-4  # covers the rounding of a float32 scatter
SHARED_INTENSITIES = (LEAST_INTENSITY, 5e-4, 0.0025, 0.012, 0.06, 0.25, 0.6, 0.9, 0.98)
HEAD_INTENSITIES = (LEAST_INTENSITY, 0.02, 0.1, 0.3, 0.6, 0.9)
POOLINGS = (0.03, 0.1, 0.3, 0.6, 0.85, 1.0)  # never 0, which would leave a new class on its own

KINDS = {
    "shrinkage": Kind(Matrix, Blend, SHARED_INTENSITIES, HEAD_INTENSITIES, POOLINGS),
    "diagonal": Kind(Diagonal, DiagonalBlend, SHARED_INTENSITIES, HEAD_INTENSITIES, POOLINGS),
    "sample": Kind(Matrix, Blend, (LEAST_INTENSITY,), (LEAST_INTENSITY,), (0.0,)),
    "kmeans": Kind(Diagonal, DiagonalBlend, (1.0,), (1.0,), (1.0,)),
}
