"""The one seam between the packages: all that destin uses of seqshrink, beyond its public names.

These names are not public. They change together with destin, which ships in the same distribution.
"""

from seqshrink.bank import Bank, DiagonalUpdater, IdentityUpdater, Member
from seqshrink.checks import is_array
from seqshrink.compiler import jitable, kernel
from seqshrink.intensity import INTENSITIES
from seqshrink.options import INVERSES, TARGETS
from seqshrink.storage.archive import atomic_write, read_archive, write_archive

__all__ = [
    "INTENSITIES",
    "INVERSES",
    "TARGETS",
    "Bank",
    "DiagonalUpdater",
    "IdentityUpdater",
    "Member",
    "atomic_write",
    "is_array",
    "jitable",
    "kernel",
    "read_archive",
    "write_archive",
]
