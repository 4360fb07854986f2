"""Compiled per-row loops. They take and return arrays and numbers only, and check nothing."""

from seqshrink import compiler

# Sums may be reordered, which vectorises them. NaN and infinity keep their meaning.
kernel = compiler.kernel(fastmath={"reassoc", "contract"})
# For arithmetic whose order matters.
ordered_kernel = compiler.kernel
