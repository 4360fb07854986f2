"""The measure by which `default`'s layers were chosen."""

import numpy as np
from sklearn.datasets import load_digits
from sklearn.linear_model import RidgeCV

from destin import Destin, LayerSpec
from experiments.destin.hierarchy import search
from experiments.harness import train_and_validation


def test_its_error_is_that_of_scikit_learns_leave_one_out(tmp_path):
    digits, layers = load_digits(), [LayerSpec(4, size=3, grid=2)]
    images, labels = np.tile(digits.images / 16, (2, 1, 1)), np.tile(digits.target, 2)
    np.savez(source := str(tmp_path / "digits.npz"), x_train=images, y_train=labels)
    train = train_and_validation(source)[0]
    model = Destin(covariance="diagonal", layers=layers, max_images=500).fit(train.images)
    rows = model.transform(train.images)
    rows = (rows - rows.mean(axis=0)) / rows.var(axis=0).sum() ** 0.5
    rows = np.c_[rows, np.ones((len(rows), 2))]
    ridge = RidgeCV([0.05], fit_intercept=False, scoring="r2", store_cv_results=True)
    scores = ridge.fit(rows, np.eye(10)[train.labels]).cv_results_[:, :, 0]
    expected = np.mean(scores.argmax(axis=1) != train.labels)
    assert abs(search.left_out(source, 1000, layers, "diagonal")["error"] - expected) < 0.004
