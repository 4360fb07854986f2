"""The workings of `StreamingMixture` and `StreamingDetector`. Learning returns a new model.

From the bottom up:

    sample       a bounded, fair sample of the stream
    units        the scale of each column
    shapes       full and diagonal covariances: the only module that tells them apart
    settings     the estimators' arguments, checked
    stack        K groups of rows in scaled units: their shrinkage, and the cost of each
    density      the Gaussians, factored for scoring
    merging      which groups belong together
    structure    which components the rows ask for: growth, merging and pruning
    model        the mixture on a stream

    oddness      how odd a row is, and which columns make it so
    calibration  from oddness to a share of normal rows
    gate         which rows of a live stream may be learned
    record       the oddness that live rows had before they were learned
    detector     those four around a mixture

    saving       both models as plain arrays
"""
