import os
import socket

import numpy as np
import pytest

from destin.data import open_dataset, stratified_indices
from tests.destin.data.files import write, write_one, zip_bytes


@pytest.fixture(autouse=True)
def cache(tmp_path_factory, monkeypatch):
    folder = tmp_path_factory.mktemp("cache")
    monkeypatch.setenv("DESTIN_CACHE", str(folder))
    return folder


@pytest.fixture(autouse=True)
def loopback_only(monkeypatch):
    """Fail, before any packet is sent, if a test would reach for the network."""
    resolve = socket.getaddrinfo

    def guarded(host, *arguments, **options):
        if host != "127.0.0.1":
            pytest.fail(f"the test tried to reach {host}")
        return resolve(host, *arguments, **options)

    monkeypatch.setattr(socket, "getaddrinfo", guarded)
    for name in list(os.environ):
        if name.lower().endswith("_proxy"):
            monkeypatch.delenv(name)


@pytest.fixture(scope="session")
def mnist_5k():
    return open_dataset("mnist-5k")


@pytest.fixture(scope="session")
def digits(mnist_5k):
    """Sixty real digits as bytes, and their labels."""
    chosen = mnist_5k.train.take(stratified_indices(mnist_5k.train.labels, 60, seed=0))
    images = np.rint(255 * chosen.images.read(np.arange(60))[..., 0]).astype(np.uint8)
    images.flags.writeable = False
    return images, chosen.labels


@pytest.fixture(scope="session")
def photos():
    """Twenty smooth 32×32 colour images, and labels."""
    rng = np.random.default_rng(0)
    walk = rng.normal(0, 1.5, (20, 32, 32, 3)).cumsum(axis=1).cumsum(axis=2)
    images = (walk + rng.uniform(60, 200, (20, 1, 1, 3))).clip(0, 255).astype(np.uint8)
    return images, np.arange(20) % 10


@pytest.fixture(params=["folder", "zip"])
def source(request, tmp_path):
    """Writes files as a folder, or as a zip."""
    if request.param == "folder":
        return lambda files: write(tmp_path / "data", files)
    return lambda files: write_one(tmp_path, "data.zip", zip_bytes(files))
