"""The model, and how it learns: from a data set or a stream, here or on a Dask cluster."""
