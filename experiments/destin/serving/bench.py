"""What `destin serve` adds to a model's own time, and how it bears eight clients.

Each server is a process of its own on loopback. The results go to the manual's page.
"""

import io
import json
import os
import re
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from http.client import HTTPConnection
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import psutil
from PIL import Image
from threadpoolctl import threadpool_limits

from destin import DestinClassifier, DestinDetector, read_defects
from experiments.harness import Results
from experiments.pages import with_tables

PAGE = Path(__file__).parents[3] / "docs/results/serving.md"
CLIENTS, REQUESTS, ROUNDS = 8, 2000, 10  # memory is read after each round
FILES, SECONDS = 20, 4  # each way of asking gets this much processor time
MAX_BYTES, MAX_PIXELS = 1_000_000, 1_000_000
_FORM = "multipart/form-data; boundary=edge"


class Request(NamedTuple):
    body: bytes
    status: int
    expected: dict[str, Any]  # part of the answer
    kind: str = "application/octet-stream"
    path: str = "/predict"


@contextmanager
def server(model: Any, folder: Path) -> Iterator[tuple[psutil.Process, int]]:
    model.save(folder / "model")
    words = [sys.executable, "-m", "destin", "serve", str(folder / "model"), "--port", "0"]
    words += ["--max-bytes", str(MAX_BYTES), "--max-pixels", str(MAX_PIXELS)]
    one_thread = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    with subprocess.Popen(words, stderr=subprocess.PIPE, text=True, env=one_thread) as child:
        try:
            ports = (re.search(r"127\.0\.0\.1:(\d+)", line) for line in child.stderr or ())
            yield psutil.Process(child.pid), int(next(filter(None, ports))[1])
        finally:
            child.terminate()


def is_answered(connection: HTTPConnection, request: Request) -> bool:
    connection.request("POST", request.path, request.body, {"Content-Type": request.kind})
    response = connection.getresponse()
    answer = json.load(response)
    is_explained = response.status == 200 or bool(answer.get("error"))
    is_right = all(answer.get(key) == value for key, value in request.expected.items())
    return response.status == request.status and is_explained and is_right


def direct(model: Any) -> Callable[[Path], dict[str, Any]]:
    if isinstance(model, DestinDetector):
        return lambda file: model.inspect([file])[0].to_dict()
    return lambda file: model.predict_top([file], 5)[0]


def overhead(model: Any, files: list[Path]) -> dict[str, float]:
    """Milliseconds for a file, in turns. A request's processor time is both sides' together."""
    ask = direct(model)
    requests = [Request(file.read_bytes(), 200, {"label": ask(file)["label"]}) for file in files]
    cpu, walls = np.zeros(2), []
    with server(model, files[0].parent) as (process, port):
        connection = HTTPConnection("127.0.0.1", port, timeout=60)
        assert all(is_answered(connection, request) for request in requests)
        before = sum(process.cpu_times()[:2])
        while cpu[0] < SECONDS:
            for file, request in zip(files, requests, strict=True):
                clocks = [(time.process_time(), time.perf_counter())]
                ask(file)
                clocks.append((time.process_time(), time.perf_counter()))
                assert is_answered(connection, request)
                clocks.append((time.process_time(), time.perf_counter()))
                spent = np.diff(clocks, axis=0)
                cpu += spent[:, 0]
                walls.append(spent[:, 1])
        cpu[1] += sum(process.cpu_times()[:2]) - before
    best = np.reshape(walls, (-1, len(files), 2)).min(axis=0).mean(axis=0)
    names = "direct_cpu", "request_cpu", "direct_wall", "request_wall"
    return dict(zip(names, np.round(1000 * np.r_[cpu / len(walls), best], 2).tolist(), strict=True))


def mixed_requests(model: DestinDetector, files: list[Path]) -> list[Request]:
    """Each file as a body, in a form and with its overlay, and six kinds of bad request."""

    def form(*images: bytes) -> bytes:
        head = b'--edge\r\nContent-Disposition: form-data; name="file"; filename="a"\r\n\r\n'
        return b"".join(head + image + b"\r\n" for image in images) + b"--edge--\r\n"

    requests = []
    for file in files:
        plain = Request(data := file.read_bytes(), 200, direct(model)(file))
        requests += [plain, plain._replace(body=form(data), kind=_FORM)]
        requests += [plain._replace(path="/predict?picture=1")]
    Image.new("L", (MAX_PIXELS // 1000 + 1, 1000)).save(large := io.BytesIO(), "png")
    bad = [Request(body, 400, {}) for body in (b"", b"<html>", data[: len(data) // 2])]
    bad += [Request(form(data, data), 400, {}, _FORM)]
    bad += [Request(body, 413, {}) for body in (large.getvalue(), bytes(MAX_BYTES + 1))]
    return requests + bad * (len(files) // 8)


def load(model: DestinDetector, files: list[Path]) -> dict[str, Any]:
    pool = mixed_requests(model, files)
    picks = np.random.default_rng(0).integers(len(pool), size=REQUESTS)
    right, megabytes = 0, []
    with server(model, files[0].parent) as (process, port), ThreadPoolExecutor(CLIENTS) as clients:

        def client(own: np.ndarray) -> int:
            with closing(HTTPConnection("127.0.0.1", port, timeout=60)) as connection:
                return sum(is_answered(connection, pool[index]) for index in own)

        for shares in picks.reshape(ROUNDS, CLIENTS, -1):
            right += sum(clients.map(client, shares))
            megabytes.append(round(process.memory_info().rss / 1e6, 1))
    bad = sum(pool[index].status != 200 for index in picks)
    return {"requests": REQUESTS, "bad": bad, "right": right, "megabytes": megabytes}


def times(results: dict[str, Any]) -> str:
    rows = ["| Model | In Python, ms | A request, ms | Ratio |", "|---|---|---|---|"]
    for name, own in results.items():
        if name != "load":
            python, request = own["direct_cpu"], own["request_cpu"]
            rows.append(f"| {name} | {python:.1f} | {request:.1f} | {request / python:.2f} |")
    return "\n".join(rows)


def clients(results: dict[str, Any]) -> str:
    own = results["load"]
    first, *_, last = megabytes = own["megabytes"]
    return (
        f"Of {own['requests']:,} requests, {own['bad']} of them bad, {own['right']:,} got the "
        f"right answer. The server held {first:.0f} MB after the first {REQUESTS // ROUNDS}, "
        f"{megabytes[ROUNDS // 2 - 1]:.0f} MB halfway and {last:.0f} MB at the end."
    )


def main() -> None:
    results, parts = Results("serving"), read_defects("gaskets")
    chosen = np.linspace(0, len(parts.test) - 1, FILES).astype(int)

    def detector(size: int) -> DestinDetector:
        return DestinDetector(size=size, false_alarm_rate=0.05).fit(parts.good[:30])

    def classifier() -> DestinClassifier:
        return DestinClassifier("small", size=32).fit(parts.test, parts.defective)

    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder, f"{index}.png") for index in chosen]
        for file, image in zip(files, np.asarray(parts.test[chosen]), strict=True):
            Image.fromarray(np.rint(255 * image).astype(np.uint8)).save(file)
        results.get("Detector, default", lambda: overhead(detector(256), files))
        results.get("Detector, `size=32`", lambda: overhead(detector(32), files))
        results.get("Classifier, `small`, `size=32`", lambda: overhead(classifier(), files))
        results.get("load", lambda: load(detector(32), files))
    PAGE.write_text(with_tables(PAGE.read_text("utf-8"), [times, clients], results.read()), "utf-8")


if __name__ == "__main__":
    with threadpool_limits(1), warnings.catch_warnings(action="ignore", category=UserWarning):
        main()
