"""Fitting Dask arrays, in this process and on worker processes bound to loopback."""

import os

import dask
import dask.array as da
import numpy as np
import pytest
from distributed import Client, LocalCluster, get_worker
from sklearn.base import clone
from sklearn.datasets import load_digits

from seqshrink import ShrinkageCovariance, StreamingLDA, StreamingQDA
from tests.seqshrink.reference import assert_close, assert_same_state

X, y = load_digits(return_X_y=True)
ESTIMATORS = [
    ShrinkageCovariance(forgetting=0.999),
    StreamingQDA(),
    StreamingLDA(target="diagonal"),
]
estimators = pytest.mark.parametrize("estimator", ESTIMATORS, ids=str)


def assert_same_fit(actual, expected):
    assert_close(actual.covariance_, expected.covariance_)
    method = "decision_function" if hasattr(actual, "classes_") else "score_samples"
    assert_close(getattr(actual, method)(X), getattr(expected, method)(X))


def test_a_cluster_equals_one_process_even_when_a_worker_dies(tmp_path):
    marker = tmp_path / "died"

    def die_once(block, block_id=None):
        if block_id[0] == 5:
            get_worker()  # raises outside a worker, so the test itself never exits
            try:
                marker.touch(exist_ok=False)
            except FileExistsError:
                return block
            os._exit(1)
        return block

    cluster = LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        processes=True,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        local_directory=tmp_path,
    )
    with cluster, Client(cluster):
        blocks = da.from_array(X, chunks=(170, -1))
        fits = [clone(estimator).fit(blocks, y) for estimator in ESTIMATORS]
        disturbed = StreamingQDA().fit(blocks.map_blocks(die_once, meta=X[:0]), y)
    for fit in fits:
        assert_same_fit(fit, clone(fit).fit(X, y))
    assert marker.exists()
    assert_same_state(disturbed, fits[1])


@estimators
def test_any_chunks_with_weights_continue_an_earlier_fit(estimator):
    labels, weights = y.astype(str).astype(object), np.random.default_rng(0).uniform(0, 3, len(X))
    model = clone(estimator).fit(X[:4], labels[:4], sample_weight=weights[:4])
    blocks = da.from_array(X[4:], chunks=((1, 0, 700, 1092), (40, 24)))
    model.partial_fit(blocks, labels[4:], sample_weight=da.from_array(weights[4:], chunks=500))
    assert_same_fit(model, clone(estimator).fit(X, labels, sample_weight=weights))


def test_a_filtered_array_is_read_once():
    reads = []
    blocks = da.from_array(X, chunks=(500, -1)).map_blocks(
        lambda b: reads.append(1) or b, meta=X[:0]
    )
    labels = da.from_array(y, chunks=500)
    with dask.config.set(scheduler="synchronous"):
        model = StreamingQDA().fit(blocks[labels < 3], labels[labels < 3])
    assert len(reads) == 4
    assert_same_fit(model, StreamingQDA().fit(X[y < 3], y[y < 3]))


@estimators
def test_the_papers_rules_are_refused_by_name(estimator):
    with pytest.raises(ValueError, match=r"approx2.*do not merge"):
        clone(estimator).set_params(inverse="approx2").fit(da.from_array(X), y)


def test_bad_input_is_named():
    bad = X.copy()
    bad[1234, 5] = np.inf
    with pytest.raises(ValueError, match="row 1234 of X holds inf"):
        StreamingQDA().fit(da.from_array(bad, chunks=500), y)
    with pytest.raises(ValueError, match="one entry for each row"):
        StreamingQDA().fit(da.from_array(X), y[1:])
    with pytest.raises(ValueError, match="requires y"):
        StreamingQDA().fit(da.from_array(X), None)
