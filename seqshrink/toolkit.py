"""The one seam between the packages: all that destin uses of seqshrink, beyond its public names.

These names are not public. They change together with destin, which ships in the same distribution.
"""

from seqshrink.bank import Bank, DiagonalUpdater, IdentityUpdater, Member
from seqshrink.calibration import conservative_rate, lowest_rate, samples_needed, threshold
from seqshrink.checks import is_array
from seqshrink.compiler import jitable, kernel
from seqshrink.intensity import INTENSITIES
from seqshrink.moments import Moments
from seqshrink.options import INVERSES, TARGETS
from seqshrink.predictive.blend import Blend, DiagonalBlend, Setting
from seqshrink.predictive.leave_out import HeldOut, Products, diagonal_to_all, distances_to_all
from seqshrink.predictive.marginal import leading, moments_of, packed, unpacked
from seqshrink.predictive.probes import Probes
from seqshrink.predictive.search import descend, smoothed_error
from seqshrink.screening import copy_groups, copy_radius, fence, wrong_samples
from seqshrink.storage.archive import atomic_write, read_archive, write_archive

__all__ = [
    "INTENSITIES",
    "INVERSES",
    "TARGETS",
    "Bank",
    "Blend",
    "DiagonalBlend",
    "DiagonalUpdater",
    "HeldOut",
    "IdentityUpdater",
    "Member",
    "Moments",
    "Probes",
    "Products",
    "Setting",
    "atomic_write",
    "conservative_rate",
    "copy_groups",
    "copy_radius",
    "descend",
    "diagonal_to_all",
    "distances_to_all",
    "fence",
    "is_array",
    "jitable",
    "kernel",
    "leading",
    "lowest_rate",
    "moments_of",
    "packed",
    "read_archive",
    "samples_needed",
    "smoothed_error",
    "threshold",
    "unpacked",
    "write_archive",
    "wrong_samples",
]
