"""The fast path for many narrow Gaussians: a `Density` in float32, packed for a compiled kernel."""

from seqshrink.bank.packed import Bank

__all__ = ["Bank"]
