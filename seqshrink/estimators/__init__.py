"""scikit-learn estimators on `ShrinkageUpdater`. Importing these modules loads scikit-learn."""
