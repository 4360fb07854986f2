"""The one seam between the packages: all that destin uses of seqshrink, beyond its public names.

These names are not public. They change together with destin, which ships in the same distribution.
"""

from seqshrink.bank import Bank
from seqshrink.bank.kernel import ordered_product
from seqshrink.calibration import conservative_rate, lowest_rate, samples_needed, threshold
from seqshrink.checks import is_array
from seqshrink.compiler import kernel
from seqshrink.encodings import marked_encoding
from seqshrink.gaussians import marginal
from seqshrink.gaussians.collection import Gaussians
from seqshrink.gaussians.covariances import COVARIANCES, CovarianceType
from seqshrink.gaussians.density import Density
from seqshrink.gaussians.leave_out import HeldOut
from seqshrink.gaussians.pooling import Regularisation
from seqshrink.gaussians.prior import with_pooled_prior
from seqshrink.gaussians.reservoir import Reservoir
from seqshrink.gaussians.tied import TiedGaussians
from seqshrink.gaussians.tied_scatter import TiedModel
from seqshrink.intensity import INTENSITIES
from seqshrink.linalg import lapack
from seqshrink.options import INVERSES, TARGETS
from seqshrink.predictive.search import descend, smoothed_error
from seqshrink.screening import copy_groups, copy_radius, fence, sketch, wrong_samples
from seqshrink.storage.archive import atomic_write, read_archive, write_archive

__all__ = [
    "COVARIANCES",
    "INTENSITIES",
    "INVERSES",
    "TARGETS",
    "Bank",
    "CovarianceType",
    "Density",
    "Gaussians",
    "HeldOut",
    "Regularisation",
    "Reservoir",
    "TiedGaussians",
    "TiedModel",
    "atomic_write",
    "conservative_rate",
    "copy_groups",
    "copy_radius",
    "descend",
    "fence",
    "is_array",
    "kernel",
    "lapack",
    "lowest_rate",
    "marginal",
    "marked_encoding",
    "ordered_product",
    "read_archive",
    "samples_needed",
    "sketch",
    "smoothed_error",
    "threshold",
    "with_pooled_prior",
    "write_archive",
    "wrong_samples",
]
