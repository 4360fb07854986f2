"""The workings of `StreamingMixture` and `StreamingDetector`. Learning returns a new model.

The Gaussians are those of `seqshrink.gaussians`. From the bottom up:

    sample         a bounded, fair sample of the stream
    suspects       which rows are wrong
    units          the scale of each column
    settings       the estimators' arguments, checked
    merging        which groups belong together
    structure      which components the rows ask for: growth, merging and pruning
    model          the mixture on a stream

    anomaly_score  how anomalous a row is, and which columns make it so
    calibration    from an anomaly score to a p-value
    gate           which rows of a live stream may be learned
    record         the anomaly scores that live rows had before they were learned
    outliers       those four around a mixture

    saving         both models as plain arrays
"""
