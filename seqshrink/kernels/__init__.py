"""Compiled per-row loops. They take and return arrays and numbers only, and check nothing.

Numba's cache notices a change only in the file of the function that it holds. After editing a
function that a kernel calls from another file, delete the `__pycache__` folder beside this one.
"""

from numba import njit

# Sums may be reordered, which vectorises them. NaN and infinity keep their meaning.
kernel = njit(cache=True, nogil=True, error_model="numpy", fastmath={"reassoc", "contract"})
# For arithmetic whose order matters. The False must be explicit, or the caller's flags apply.
ordered_kernel = njit(cache=True, nogil=True, error_model="numpy", fastmath=False)
