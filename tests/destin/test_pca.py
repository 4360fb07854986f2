import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.decomposition import PCA

from destin import pca


@pytest.mark.parametrize("exact_width", [1024, 8])
@pytest.mark.parametrize(("rows", "count"), [(200, 4), (200, 60), (3, 6)])
def test_the_components_are_scikit_learns(rows, count, exact_width, monkeypatch):
    monkeypatch.setattr(pca, "EXACT_WIDTH", exact_width)
    rng = np.random.default_rng(0)
    turn = np.linalg.qr(rng.normal(size=(40, 40)))[0]
    X = (100 + rng.normal(size=(rows, 40)) * 0.6 ** np.arange(40) @ turn).astype(np.float32)
    axes, variances = pca.principal_components(X - pca.column_means(X), count)
    assert_allclose(axes @ axes.T, np.eye(min(count, 40)), atol=1e-5)
    leading = min(4, rows - 1)
    expected = PCA(leading, svd_solver="full").fit(X.astype(float))
    assert_allclose(np.abs(axes[:leading] @ expected.components_.T), np.eye(leading), atol=1e-3)
    assert_allclose(variances[:leading] * rows / (rows - 1), expected.explained_variance_, 1e-3)
    assert_allclose(variances[rows - 1 :], 0, atol=1e-6)
