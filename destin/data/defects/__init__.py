"""Photographs of good and defective parts: their folders, their masks and a generated example."""
