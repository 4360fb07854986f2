"""Images and labels that are given as Python objects."""
