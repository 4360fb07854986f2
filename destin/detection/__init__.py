"""Defects in photographs, found by nodes that have seen only good ones.

In the order of the data: `features` describe each cell of an image, `cells` measure its Mahalanobis
distances, and `calibration` turns those into anomaly scores. `fitted` joins them, and `learning`
trains them.
"""
