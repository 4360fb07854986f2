"""Saved files: the container of both packages, and seqshrink's own models in it."""

from seqshrink.storage.model_file import load, save

__all__ = ["load", "save"]
