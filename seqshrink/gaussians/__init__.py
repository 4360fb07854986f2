"""Sets of Gaussians: the core under patch nodes, class nodes, the detectors and the mixture.

    covariances   the table of covariance types
    structures    full and diagonal matrices; `diagonal` holds the latter's statistics
    collection    `Gaussians`: K updaters that learn, forget and merge together
    density       their estimates, factored for scoring
    leave_out     the score that a row would get, had it not been learned

A Gaussian is shrunk as a lone updater is, unless a model asks for one of these:

    adaptive      shrinkage by cross-validation, with a prior for very few rows (the mixture)
    pooling       a share of the pooled covariance, chosen on a `reservoir` of rows (class nodes)
    prior         the pooled covariance, while a Gaussian has few rows (the defect detector)

The fast paths are `stack` and `seqshrink.bank` for many narrow Gaussians, and `tied` for wide ones
that share a covariance.
"""
