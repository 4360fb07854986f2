"""Class covariances that are regularised for accuracy, by leave-one-out on a few kept rows.

`StreamingQDA`, `StreamingLDA` and destin's class nodes all choose their settings here.
"""
