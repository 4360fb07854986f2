"""Training on real worker processes that are bound to loopback."""

import os
import socket
import sys
import time
from contextlib import contextmanager
from functools import partial
from types import SimpleNamespace

import dask.system
import numpy as np
import psutil
import pytest
from distributed import LocalCluster, get_worker
from numpy.testing import assert_allclose

from destin import use_dask
from destin.data import open_dataset
from destin.data.images import StoredImages
from destin.hierarchy import network
from destin.training import dask_connection, dask_runner
from destin.training import steps as training
from destin.training.dask_connection import connect
from destin.training.loop import Run
from destin.training.runner import Runner
from tests.destin.tiny import classifier, saved_bytes, stripes

X, y = stripes(300)


@pytest.fixture(scope="module")
def runner():
    environment = dict(os.environ)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(dask.system, "CPU_COUNT", 2)
        with connect("local") as runner:
            yield runner
    assert os.environ.keys() - {"PYTEST_CURRENT_TEST"} <= environment.keys()


@pytest.fixture
def images(tmp_path, monkeypatch):
    monkeypatch.setattr(network, "ROUND_IMAGES", 75)
    monkeypatch.setattr(training, "SHARD_IMAGES", 40)
    np.save(tmp_path / "images.npy", X)
    return open_dataset(tmp_path / "images.npy").train.images


def trained(images, runner, **settings):
    estimator = classifier(max_images=300, **settings)
    return estimator._train(estimator._started(images)[0].model, images, y, None, Run(runner))


def test_a_run_on_workers_resumes_in_one_process(images, runner, monkeypatch):
    monkeypatch.setattr(training, "SHARD_IMAGES", 20)
    monkeypatch.setattr(dask_runner, "SUBTOTAL_SECONDS", 0)
    offers = []

    def run(where, restored):
        keeper = SimpleNamespace(restore=lambda: restored, offer=lambda *kept: offers.append(kept))
        estimator = classifier(max_images=300)
        blank = estimator._started(images)[0].model
        return estimator._train(blank, images, y, None, Run(where, checkpoints=keeper))

    whole = run(runner, None)
    midway = [kept for kept in offers if kept[0].statistics][2]
    assert midway[0].statistics.count == 60
    resumed = run(Runner(), midway)
    assert resumed._model.statistics.count == 300
    assert_allclose(resumed._model.sums.class_sums, whole._model.sums.class_sums, atol=1e-4)


def describe(shared, number):
    return shared, number, os.getpid(), os.environ["OMP_NUM_THREADS"]


def test_results_come_in_order_from_all_workers(runner):
    results = list(runner.map(describe, "shared", [(number,) for number in range(12)]))
    assert [result[:2] for result in results] == [("shared", number) for number in range(12)]
    assert len({result[2] for result in results} - {os.getpid()}) == runner.width == 2
    assert {result[3] for result in results} == {"1"}
    assert list(runner.map(describe, None, [])) == []


def test_a_local_cluster_listens_on_loopback_only(runner):
    processes = [psutil.Process(), *psutil.Process().children(recursive=True)]
    sockets = [found for process in processes for found in process.net_connections()]
    assert {found.laddr.ip for found in sockets if found.status == "LISTEN"} == {"127.0.0.1"}


def touch(folder, number):
    (folder / str(number)).touch()


def test_tasks_wait_for_a_slow_reader(runner, tmp_path):
    results = runner.map(touch, tmp_path, [(number,) for number in range(20)])
    next(results)
    time.sleep(0.5)
    assert len(list(tmp_path.iterdir())) <= dask_runner.TASKS_PER_THREAD * runner.width + 1
    assert len(list(results)) == 19


@pytest.mark.parametrize("covariance", ["shrinkage", "diagonal"])
def test_the_model_is_that_of_one_process_and_the_client_reads_no_image(runner, images, covariance):
    expected = trained(images, Runner(), covariance=covariance)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(StoredImages, "read", None)
        found = trained(images, runner, covariance=covariance)
    assert_allclose(found.transform(X), expected.transform(X), atol=1e-4)
    assert_allclose(found.predict_proba(X), expected.predict_proba(X), atol=1e-3)


def die_once(shared, *task):
    marker, function, common = shared
    get_worker()  # raises outside a worker, so the test itself never exits
    with marker.with_suffix(".calls").open("ab") as calls:
        calls.write(b".")
        is_early = calls.tell() <= 3
    if function is training._statistics and is_early:  # wait until there are sums to lose
        return function(common, *task)
    try:
        marker.touch(exist_ok=False)
    except FileExistsError:
        return function(common, *task)
    os._exit(1)


def merge_unwrapped(merge, shared, parts):
    return merge(shared[2], parts)


def test_killing_workers_changes_nothing(runner, images, tmp_path, monkeypatch):
    monkeypatch.setattr(training, "most_rows", lambda width: 0)  # so that workers hold sums

    class Deadly(Runner):
        width, map = runner.width, runner.map

        def merged(self, function, shared, tasks, merge):
            wrapped = tmp_path / function.__name__, function, shared
            return runner.merged(die_once, wrapped, tasks, partial(merge_unwrapped, merge))

        def totals(self, function, shared, tasks, start):
            wrapped = tmp_path / function.__name__, function, shared
            return runner.totals(die_once, wrapped, tasks, start)

    expected = saved_bytes(trained(images, runner), tmp_path)
    assert saved_bytes(trained(images, Deadly()), tmp_path) == expected
    assert (tmp_path / "_observe").exists() and (tmp_path / "_statistics").exists()
    runner._client.wait_for_workers(2)


def test_what_the_client_receives_does_not_grow_with_the_tasks(runner, images, monkeypatch):
    fetch, received = runner._fetched, []

    def counted(future):
        received[-1] += len(future.result())
        return fetch(future)

    monkeypatch.setattr(runner, "_fetched", counted)
    for shard in (150, 10):
        monkeypatch.setattr(training, "SHARD_IMAGES", shard)
        received.append(0)
        trained(images, runner)
    assert received[1] == pytest.approx(received[0], rel=0.01)


@pytest.mark.parametrize("count", [1, 2, 3, 8])
def test_totals_are_those_of_one_process(runner, count):
    tasks = [(power,) for power in range(count)]
    assert list(runner.totals(pow, 10, tasks, 0.5))[-1] == int("1" * count) + 0.5


def test_estimators_use_a_client(runner, images, monkeypatch):
    expected = classifier().fit(images, y).predict_proba(X)
    with use_dask(runner._client), monkeypatch.context() as patch:
        patch.setattr(StoredImages, "read", None)
        model = classifier().fit(images, y)
        assert_allclose(model.predict_proba(X), expected, atol=1e-3)
    monkeypatch.setattr(dask_runner.ClusterRunner, "map", None)
    assert_allclose(model.predict_proba(X), expected, atol=1e-3)
    with pytest.raises(TypeError, match="Client, an address"), use_dask(8786):
        pass


def test_a_scheduler_is_reached_by_its_address(runner):
    address = runner._client.scheduler.address
    with connect(address) as other:
        assert list(other.map(pow, 2, [(3,), (4,)])) == [8, 16]


def test_a_file_that_a_worker_cannot_see_is_named(runner, images, tmp_path):
    (tmp_path / "images.npy").unlink()
    with pytest.raises(ValueError, match=r"worker on .* cannot read the data.*images\.npy"):
        trained(images, runner)


@pytest.mark.parametrize("inverse", ["approx1", "approx2"])
def test_the_papers_rules_are_refused_by_name(runner, images, inverse):
    with pytest.raises(ValueError, match=f"{inverse}.*do not merge"):
        trained(images, runner, inverse=inverse)


@contextmanager
def scheduler_alone():
    options = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(
        n_workers=0, host="127.0.0.1", dashboard_address=None, scheduler_kwargs=options
    ) as empty:
        yield empty


def test_a_scheduler_without_workers(monkeypatch):
    monkeypatch.setattr(dask_connection, "WORKER_SECONDS", 0.2)
    monkeypatch.setattr(dask_runner, "DESERTED_SECONDS", 0.2)
    with scheduler_alone() as empty:
        with pytest.raises(ValueError, match="has no workers"), connect(empty.scheduler_address):
            pass
        with empty.get_client() as client:
            deserted = dask_runner.ClusterRunner(client)
            deserted.width = 1
            with pytest.raises(ConnectionError, match="no worker for"):
                list(deserted.map(pow, 2, [(3,)]))
        with pytest.raises(ConnectionError, match="lost the cluster"):
            list(deserted.map(pow, 2, [(3,)]))


@pytest.mark.parametrize("silent", [False, True], ids=["closed", "silent"])
def test_an_unreachable_scheduler(silent, monkeypatch):
    monkeypatch.setattr(dask_connection, "CONNECT_SECONDS", 0.3)
    with socket.socket() as port:
        port.bind(("127.0.0.1", 0))
        if silent:
            port.listen()
        address = f"tcp://127.0.0.1:{port.getsockname()[1]}"
        message = f"^no Dask scheduler answers at {address}$"
        with pytest.raises(ValueError, match=message), connect(address):
            pass


def test_an_address_needs_a_port():
    with pytest.raises(ValueError, match="'local' or like"), connect("127.0.0.1"):
        pass


def test_without_dask_the_error_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(ImportError, match="pip install"), connect("local"):
        pass
