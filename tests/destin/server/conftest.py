"""Real servers on a free loopback port, in a thread of this process."""

import socket
import threading
from contextlib import contextmanager

import httpx
import numpy as np
import pytest
import uvicorn

from destin import DestinClassifier, LayerSpec
from destin.server.answers import Service
from destin.server.app import create_app
from destin.server.limits import RequestLimits
from tests.destin.cli.conftest import bars
from tests.destin.detection.parts import fitted

CLASSES = ["<img src=x onerror=alert(1)>", "猫 & =1", "a_very_long_name_" * 6]


@contextmanager
def serving(estimator, name="model", **limits):
    app = create_app(Service(estimator), name, RequestLimits(**limits))
    server = uvicorn.Server(uvicorn.Config(app, log_level="error", lifespan="off", ws="none"))
    with socket.create_server(("127.0.0.1", 0)) as listener:
        address = f"http://127.0.0.1:{listener.getsockname()[1]}"
        thread = threading.Thread(target=server.run, args=([listener],))
        thread.start()
        try:
            with httpx.Client(base_url=address, trust_env=False, timeout=60) as client:
                yield client
        finally:
            server.should_exit = True
            thread.join()


@pytest.fixture(scope="package")
def classifier():
    images, labels = bars(60)
    layers = [LayerSpec(6, size=3, components=6, grid=3)]
    model = DestinClassifier(layers=layers, landmarks=0, readout="qda")
    return model.fit(images, np.array(CLASSES)[labels])


@pytest.fixture(scope="package")
def client():
    with serving(fitted(), "<b>rings</b>.destin", bytes=200_000, pixels=100_000) as client:
        yield client
