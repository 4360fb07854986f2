"""Streaming shrinkage covariance, with its inverse and log-determinant kept current."""

from seqshrink.updater import ShrinkageUpdater

__all__ = ["ShrinkageUpdater"]
