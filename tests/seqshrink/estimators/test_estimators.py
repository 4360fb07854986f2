import subprocess
import sys

import numpy as np
import pytest
from scipy.special import softmax
from sklearn.covariance import LedoitWolf
from sklearn.datasets import load_digits, load_wine
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.exceptions import NotFittedError
from sklearn.utils.estimator_checks import parametrize_with_checks

from seqshrink import ShrinkageCovariance, StreamingLDA, StreamingQDA
from tests.seqshrink.reference import assert_close, assert_same_state, logpdf

classifiers = pytest.mark.parametrize("kind", [StreamingQDA, StreamingLDA])
X, y = load_wine(return_X_y=True)
X = X / X.std(axis=0)


@parametrize_with_checks([ShrinkageCovariance(), StreamingQDA(), StreamingLDA()])
def test_scikit_learn_conventions(estimator, check):
    check(estimator)


def test_covariance_matches_ledoit_wolf():
    ours, peer = ShrinkageCovariance("ledoit-wolf", ddof=0), LedoitWolf().fit(X)
    for block in np.array_split(X, 7):
        ours.partial_fit(block)
    for name in ("location_", "covariance_", "precision_", "shrinkage_"):
        assert_close(getattr(ours, name), getattr(peer, name))
    assert_close(ours.get_precision(), peer.get_precision())
    assert_close(ours.mahalanobis(X), peer.mahalanobis(X))
    assert_close(ours.score(X[:50]), peer.score(X[:50]))
    assert ours.n_samples_seen_ == len(X)


def test_covariance_works_inside_scikit_learns_discriminant():
    ours, peer = (
        LinearDiscriminantAnalysis(solver="lsqr", covariance_estimator=estimator).fit(X, y)
        for estimator in (ShrinkageCovariance("ledoit-wolf", ddof=0), LedoitWolf())
    )
    assert_close(ours.coef_, peer.coef_)


@pytest.mark.parametrize("priors", [None, [0.6, 0.3, 0.1]])
def test_qda_is_bayes_rule_on_each_class_estimate(priors):
    shares = np.bincount(y) / len(y) if priors is None else priors
    joint = np.column_stack([logpdf(X, X[y == k]) for k in range(3)]) + np.log(shares)
    model = StreamingQDA(priors=priors).fit(X, y)
    assert_close(model.decision_function(X), joint)
    assert_close(model.predict_proba(X), softmax(joint, axis=1))


@pytest.mark.parametrize("classes", [2, 3])
def test_lda_matches_scikit_learn_on_the_pooled_residuals(classes):
    rows, labels = X[y < classes], y[y < classes]
    model = StreamingLDA(0.0, ddof=0).fit(rows, labels)
    peer = LinearDiscriminantAnalysis(solver="lsqr").fit(rows, labels)
    assert_close(model.predict_proba(X), peer.predict_proba(X))
    assert_close(model.decision_function(X), np.squeeze(X @ model.coef_.T + model.intercept_))
    residuals = rows - peer.means_[labels]
    shrunk = StreamingLDA("ledoit-wolf", ddof=0).fit(rows, labels)
    assert_close(shrunk.covariance_, LedoitWolf().fit(residuals).covariance_)
    assert_close(shrunk.shrinkage_, LedoitWolf().fit(residuals).shrinkage_)
    unbiased = StreamingLDA(0.0).fit(rows, labels).covariance_
    assert_close(unbiased, residuals.T @ residuals / (len(rows) - classes))


@classifiers
@pytest.mark.parametrize("forgetting", [1.0, 0.95])
def test_classes_may_appear_late(kind, forgetting):
    labels, model = np.array(["zinfandel", "barolo", "é"])[y], kind(forgetting=forgetting)
    for rows in np.array_split(np.arange(len(X)), 9):
        model.partial_fit(X[rows], labels[rows]).predict(X[:2])
    whole = kind(forgetting=forgetting).fit(X, labels)
    assert model.classes_.tolist() == ["barolo", "zinfandel", "é"]
    assert_close(model.predict_log_proba(X), whole.predict_log_proba(X))


@classifiers
@pytest.mark.parametrize("scale", [1e-12, 1, 1e12])
def test_a_class_with_one_row_or_none(kind, scale):
    rows = scale * np.vstack([X[y < 2], X[y == 2].mean(axis=0)])
    model = kind().partial_fit(rows, [*y[y < 2], 2], classes=[0, 1, 2, 3])
    assert np.isfinite(model.predict_log_proba(scale * X)).all()
    assert (model.predict_proba(scale * X)[:, 3] == 0).all()
    assert (model.predict(scale * X[y == 2]) == 2).mean() > 0.8


@classifiers
def test_one_row_for_each_class_gives_the_nearest_mean(kind):
    digits, labels = load_digits(return_X_y=True)
    nearest = ((digits[:, None] - digits[:10]) ** 2).sum(axis=2)
    clear = np.diff(np.sort(nearest)[:, :2]).ravel() > 0
    model = kind().fit(digits[:10], labels[:10])
    np.testing.assert_array_equal(model.predict(digits[clear]), nearest[clear].argmin(axis=1))


@classifiers
def test_a_large_mean_does_not_matter(kind):
    expected = kind().fit(X, y).predict_proba(X)
    assert_close(kind().fit(X + 1e8, y).predict_proba(X + 1e8), expected, 1e-6)


@classifiers
def test_a_failed_fit_changes_nothing(kind):
    model, bad = kind(priors=[0.5, 0.5]).fit(X[y < 2], y[y < 2]), X.copy()
    before = kind._from_state(model._state())
    bad[170, 1] = np.nan
    failures = {
        "row 170": lambda: model.partial_fit(bad, y),
        "row 170 of X": lambda: model.fit(bad[:, :5], y),
        "priors must hold": lambda: model.partial_fit(X, y),
        "Mix of label input types": lambda: model.partial_fit(X[:2], ["a", "b"]),
    }
    for message, fail in failures.items():
        with pytest.raises(ValueError, match=message):
            fail()
        assert_same_state(model, before)
        assert model.n_features_in_ == 13


@pytest.mark.parametrize("inverse", ["approx1", "approx2"])
def test_the_papers_rules_serve_qda_and_are_refused_for_lda(inverse):
    assert StreamingQDA(inverse=inverse).fit(X, y).score(X, y) > 0.98
    model = StreamingLDA(inverse=inverse)
    with pytest.raises(ValueError, match=f"{inverse}.*StreamingLDA"):
        model.fit(X, y)
    with pytest.raises(NotFittedError):
        model.predict(X)


def test_heavy_packages_load_only_when_needed(tmp_path):
    script = """if True:
        import sys
        from seqshrink import ShrinkageUpdater, load, save
        save(ShrinkageUpdater(2).update([[1, 2], [3, 5]]), sys.argv[1])
        load(sys.argv[1]).precision
        assert not {"sklearn", "destin", "matplotlib", "pandas", "dask"} & set(sys.modules)
        from seqshrink import StreamingQDA
        StreamingQDA().fit([[1, 2], [3, 5]], [0, 1])
        assert "dask" not in sys.modules
    """
    subprocess.run([sys.executable, "-c", script, tmp_path / "saved"], check=True)
