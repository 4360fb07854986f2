"""Settings that are chosen for accuracy, by leave-one-out on a few kept rows.

`StreamingQDA`, `StreamingLDA` and destin's class nodes all choose theirs here.
"""
