"""Defects in photographs, found by nodes that have seen only good ones.

In the order of the data: `preprocessing` aligns a photograph, `features` describe each of its
cells, `cells` and their `parents` measure Mahalanobis distances, `normaliser` turns those into an
anomaly map, and `calibration` holds the good images behind it and behind the threshold. `fitted`
joins them, and `learning` trains them, with `folds` for copies and `screening` for wrong images.
"""
