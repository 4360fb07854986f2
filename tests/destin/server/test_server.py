import gzip
import io
import json
import re
import signal
import socket
import subprocess
import sys
import time
import urllib.request
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from http.client import HTTPConnection
from unittest.mock import MagicMock

import numpy as np
import pytest
from PIL import Image, ImageFile

from destin.server import running
from tests.destin.cli.conftest import bars, destin  # noqa: F401
from tests.destin.detection.parts import fitted, marked, rings
from tests.destin.server.conftest import CLASSES, serving

# ruff: noqa: F811


def encoded(image, kind="png"):
    Image.fromarray(image).save(buffer := io.BytesIO(), kind)
    return buffer.getvalue()


GOOD, BAD = encoded(rings(1, 4)[0]), encoded(marked(1)[0][0])


def half_sent(port, body=BAD):
    """A request in flight: the server has asked for its body, and has the first bytes."""
    connection = HTTPConnection("127.0.0.1", port, timeout=60)
    headers = {"Content-Length": len(body), "Expect": "100-continue"}
    connection.request("POST", "/predict", headers=headers)
    assert connection.sock.recv(100).startswith(b"HTTP/1.1 100")
    connection.send(body[:10])
    return closing(connection)


@pytest.mark.parametrize("kind", ["png", "jpeg", "tiff"])
def test_python_the_command_and_the_server_agree(destin, client, tmp_path, kind):
    image = marked(1, shape=(280, 300))[0][0]  # so large that a JPEG is decoded at half its size
    image = image.astype(np.uint16) * 257 if kind == "tiff" else image
    (file := tmp_path / f"part.{kind}").write_bytes(data := encoded(image, kind))
    fitted().save("m")
    (printed,) = json.loads(destin("predict", "m", file, "--json").out)
    wanted = fitted().inspect([file])[0].to_dict()
    assert wanted["regions"] and wanted["score"] == -fitted().score_samples([file])[0]
    for how in ({"content": data}, {"files": {"any name": data}, "data": {"other": "field"}}):
        answer = client.post("/predict", **how).json()
        assert {key: answer[key] for key in wanted} == wanted
    assert {key: printed[key] for key in wanted} == wanted


def test_a_classifier_gives_its_likeliest_classes(destin, classifier, tmp_path):
    (file := tmp_path / "bar.png").write_bytes(encoded(image := bars(2, 5, side=12)[0][1]))
    classifier.save("m")
    (printed,) = json.loads(destin("predict", "m", file, "--json", "--top", 3).out)
    with serving(classifier) as client:
        answer = client.post("/predict", content=file.read_bytes()).json()
        negative = client.post("/predict", content=encoded(255 - image)).json()
        assert client.get("/health").json()["classes"] == sorted(CLASSES)
    assert answer["top"] == printed["top"] and answer["label"] == CLASSES[1]
    assert answer["probability"] == pytest.approx(classifier.predict_proba([file]).max())
    assert not answer["warnings"] and "--invert" in negative["warnings"][0]


@pytest.mark.parametrize(
    "how, status, cause",
    [
        ({"content": b""}, 400, "empty"),
        ({"content": b"<html>"}, 400, "not an image"),
        ({"content": GOOD[:200]}, 400, "truncated"),
        ({"content": gzip.compress(GOOD)}, 400, "not an image"),
        ({"files": {"a": GOOD, "b": GOOD}}, 400, "2 files"),
        ({"files": {"a": (None, "text")}}, 400, "0 files"),
        ({"content": GOOD, "headers": {"content-type": "multipart/form-data"}}, 400, "form"),
        (
            {"content": GOOD, "headers": {"content-type": "multipart/form-data; boundary=x"}},
            400,
            "form",
        ),
        ({"content": bytes(200_001)}, 413, "200,000 bytes"),
        ({"content": [bytes(150_000)] * 2}, 413, "200,000 bytes"),
    ],
)
def test_a_bad_request_gets_its_cause(client, how, status, cause):
    response = client.post("/predict", **how)
    assert response.status_code == status and cause in response.json()["error"]
    assert client.post("/predict", content=GOOD).json()["label"] == "normal"


@pytest.mark.parametrize("kind", ["png", "gif", "tiff"])
@pytest.mark.parametrize("shape, cause", [((400, 300), "100,000 pixels"), ((1, 30_000), "a side")])
def test_too_many_pixels_are_refused_before_decoding(client, monkeypatch, kind, shape, cause):
    data = encoded(np.zeros(shape, np.uint8), kind)
    monkeypatch.setattr(ImageFile.ImageFile, "load", load := MagicMock())
    response = client.post("/predict", content=data)
    assert response.status_code == 413 and cause in response.json()["error"]
    assert not load.called


def test_a_client_that_sends_all_before_it_listens_hears_the_refusal(client):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with pytest.raises(urllib.error.HTTPError, match="413") as refusal:
        opener.open(f"{client.base_url}/predict", bytes(20_000_000))
    refusal.value.close()


def test_a_path_in_a_request_is_not_opened(client, tmp_path):
    (file := tmp_path / "bad.png").write_bytes(BAD)
    for how in ({"content": str(file)}, {"json": {"path": str(file)}}, {"params": {"path": file}}):
        assert client.post("/predict", **how).status_code == 400
    assert client.post("/predict", files={"file": (str(file), GOOD)}).json()["label"] == "normal"
    assert [client.get(path).status_code for path in (str(file), "/docs", "/app.py")] == [404] * 3


def test_clients_side_by_side_get_their_own_answers(client):
    images = np.concatenate([rings(8, 3), marked(8)[0]])
    bodies = [*map(encoded, images), b"junk", GOOD[:100]]
    with ThreadPoolExecutor(8) as pool:
        answers = pool.map(lambda body: client.post("/predict", content=body).json(), bodies)
    assert [a.get("score") for a in answers] == [*-fitted().score_samples(images), None, None]


def test_a_full_queue_refuses_and_a_lost_client_frees_its_place():
    with serving(fitted(), requests=1) as client:
        with half_sent(client.base_url.port):
            refusal = client.post("/predict", content=GOOD)
            assert (refusal.status_code, refusal.headers["retry-after"]) == (503, "1")
            assert client.get("/health").json()["limits"]["requests"] == 1
        for _ in range(500):
            if not client.get("/health").json()["requests"]:
                break
            time.sleep(0.01)
        assert client.post("/predict", content=GOOD).status_code == 200


def test_a_stalled_upload_is_ended():
    with serving(fitted(), upload_seconds=0.05) as client, half_sent(client.base_url.port) as slow:
        assert slow.getresponse().status == 408


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGTERM")
def test_the_command_serves_on_loopback_and_finishes_its_requests_on_a_signal(tmp_path):
    fitted().save(model := tmp_path / "m")
    words = [sys.executable, "-m", "destin", "serve", model, "--port", "0", "--threshold", "1e3"]
    with subprocess.Popen(words, stderr=subprocess.PIPE, text=True) as server:
        try:
            port = int(re.search(r"http://127\.0\.0\.1:(\d+)", server.stderr.readline())[1])
            with half_sent(port) as connection:
                server.send_signal(signal.SIGTERM)
                time.sleep(0.3)
                connection.send(BAD[10:])
                answer = json.load(connection.getresponse())
            assert (answer.get("label"), answer.get("threshold")) == ("normal", 1000), answer
            assert (server.wait(60), server.stderr.read()) == (0, "")
        finally:
            server.kill()


@pytest.mark.parametrize(
    "host, warns", [("0.0.0.0", True), ("::", True), ("127.0.0.1", False), ("::1", False)]
)
def test_any_address_but_loopback_brings_a_warning(destin, monkeypatch, host, warns):
    fitted().save("m")
    monkeypatch.setattr(running, "_listener", make := MagicMock())
    monkeypatch.setattr(running.uvicorn, "Server", MagicMock())
    make.return_value.__enter__.return_value.getsockname.return_value = host, 8000
    assert ("no authentication" in destin("serve", "m", "--host", host).err) == warns
    make.assert_called_once_with(host, 8000)


def test_what_keeps_it_from_starting_is_explained(destin, classifier, monkeypatch):
    classifier.save("m")
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "--port" in destin("serve", "m", "--port", taken.getsockname()[1], status=1).err
    assert "only to a detector" in destin("serve", "m", "--threshold", 3, status=1).err
    assert "nowhere" in destin("serve", "nowhere", status=1).err
    monkeypatch.setitem(sys.modules, "uvicorn", None)
    assert "[serve]" in destin("serve", "m", status=1).err
