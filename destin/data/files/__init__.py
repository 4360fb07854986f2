"""The files of a source: folders, archives, the encoding of names, and scratch space."""
