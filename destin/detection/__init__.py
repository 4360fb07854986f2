"""Defects in photographs, found by nodes that have seen only good ones.

From the bottom up: `grids` has the geometry; `beliefs`, `filters` and `backbones` describe each
cell of an image; `nodes` measure how unusual a cell is; `ledger` knows what is usual for images
that were held out; `model` joins them, and `learning` teaches it. `metrics` judges the result.
"""
