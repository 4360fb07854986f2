import hashlib
import socket
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from destin.data import named, open_dataset
from destin.data.named import download
from tests.destin.data.files import assert_holds, gzip_bytes, idx_files, write


class Mirror(BaseHTTPRequestHandler):
    """Serves /BEHAVIOUR/FILE."""

    def do_GET(self):
        _, behaviour, name = self.path.split("/")
        self.server.requests.append(behaviour)
        if behaviour == "forbidden":
            self.send_error(403)
            return
        body = self.server.files[name]
        body = {"page": b"<html>Sign in</html>", "altered": body[:-1] + b"!"}.get(behaviour, body)
        self.send_response(200)
        if behaviour != "unmeasured":
            self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body[: len(body) // 2] if behaviour in ("cut", "unmeasured") else body)

    def log_message(self, *arguments):
        pass


@pytest.fixture
def server(digits):
    with HTTPServer(("127.0.0.1", 0), Mirror) as server:
        files = idx_files(*digits) | idx_files(*digits, "t10k")
        server.files = {f"{name}.gz": gzip_bytes(data) for name, data in files.items()}
        server.requests = []
        thread = threading.Thread(target=server.serve_forever, args=(0.005,))
        thread.start()
        yield server
        server.shutdown()
        thread.join()


@pytest.fixture
def use_mirrors(server, monkeypatch):
    """Points "mnist" at the server. A dead mirror is a port of ours on which nothing listens."""
    with socket.socket() as dead, socket.create_server(("127.0.0.1", 0)) as silent:
        dead.bind(("127.0.0.1", 0))
        ports = {"dead": dead.getsockname()[1], "silent": silent.getsockname()[1]}

        def use(*behaviours):
            if "silent" in behaviours:
                monkeypatch.setattr(download, "_TIMEOUT_SECONDS", 0.05)
            urls = [f"http://127.0.0.1:{ports.get(b, server.server_port)}/{b}/" for b in behaviours]
            sums = {name: hashlib.md5(data).hexdigest() for name, data in server.files.items()}
            monkeypatch.setitem(named.REMOTES, "mnist", download.Remote(tuple(urls), sums))

        yield use


def cached(cache):
    return {path.name: path.read_bytes() for path in cache.rglob("*") if path.is_file()}


FAILURES = {
    "dead": "no connection",
    "forbidden": "HTTP 403",
    "page": "wrong checksum",
    "cut": "the transfer was cut",
    "unmeasured": "wrong checksum",
    "altered": "wrong checksum",
}


@pytest.mark.parametrize("failure", FAILURES)
def test_the_next_mirror_takes_over(server, use_mirrors, cache, digits, failure, capfd):
    use_mirrors(failure, "good")
    assert_holds(open_dataset("mnist").test, *digits)
    assert cached(cache) == server.files
    assert server.requests.count(failure) <= 1
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(("failure", "cause"), [*FAILURES.items(), ("silent", "no connection")])
def test_a_failure_says_what_to_do_and_leaves_nothing(use_mirrors, cache, failure, cause):
    use_mirrors(failure)
    with pytest.raises(OSError, match=f"train-images-idx3-ubyte.gz .*{cause}.*--data mnist-5k"):
        open_dataset("mnist")
    assert not cached(cache)


def test_the_cache_is_used_and_repaired(server, use_mirrors, cache, digits):
    use_mirrors("good")
    calls = []
    open_dataset("mnist", progress=lambda *call: calls.append(call))
    size = len(server.files["t10k-labels-idx1-ubyte.gz"])
    assert calls[-1] == ("Downloading t10k-labels-idx1-ubyte.gz", size, size)
    write(cache, {"mnist/train-labels-idx1-ubyte.gz": "damaged"})
    assert_holds(open_dataset("mnist").train, *digits)
    assert len(server.requests) == 5
    use_mirrors("dead")
    assert_holds(open_dataset("mnist").train, *digits)


def test_an_interrupt_leaves_nothing(use_mirrors, cache):
    def interrupt(*call):
        raise KeyboardInterrupt

    use_mirrors("good")
    with pytest.raises(KeyboardInterrupt):
        open_dataset("mnist", progress=interrupt)
    assert not cached(cache)


def test_a_cache_that_cannot_be_written_is_named(use_mirrors, cache):
    use_mirrors("good")
    write(cache, {"mnist": "a file where the folder should be"})
    with pytest.raises(OSError, match=r"cannot write there.*DESTIN_CACHE"):
        open_dataset("mnist")
