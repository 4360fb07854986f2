import pickle
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pytest
from PIL import Image

from destin.cli import main
from destin.hierarchy.presets import PRESETS
from destin.hierarchy.spec import Design, LayerSpec
from destin.training.runner import Runner

TINY = Design(
    (LayerSpec(6, size=3, centre=True, components=6, grid=3), LayerSpec(5, size=2, components=6)),
    max_images=1500,
    landmarks=20,
)


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


def bars(count, seed=0, classes=3, side=10):
    """Noisy light marks on dark: a row, a column, a diagonal or a block, by class."""
    rng = np.random.default_rng(seed)
    labels = np.arange(count) % classes
    images = rng.integers(0, 30, (count, side, side), dtype=np.uint8)
    inner = np.arange(2, side - 2)
    for image, label, at in zip(images, labels, rng.integers(3, side - 3, count), strict=True):
        block = slice(at - 1, at + 2)
        image[[(at, inner), (inner, at), (inner, inner), (block, block)][label % 4]] = 250
    return images, labels


def write_npz(path, count=90, **options):
    (x, y), (x_test, y_test) = bars(count, **options), bars(30, **options | {"seed": 99})
    np.savez(path, x_train=x, y_train=y, x_test=x_test, y_test=y_test)
    return path


def write_folders(root, names, count=45, seed=0):
    for index, (image, label) in enumerate(zip(*bars(count, seed, len(names)), strict=True)):
        (root / names[label]).mkdir(parents=True, exist_ok=True)
        Image.fromarray(image).save(root / names[label] / f"{index}.png")
    return root


@pytest.fixture(scope="package", autouse=True)
def tiny_presets():
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(PRESETS, "default", TINY)
        recurrent = tuple(replace(spec, memory=0.5) for spec in TINY.layers)
        patch.setitem(PRESETS, "video", replace(TINY, layers=recurrent, clips=True))
        yield


@pytest.fixture
def destin(capsys, tmp_path, monkeypatch):
    """Run a command line in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*words, status=0):
        outcome = Outcome(main([str(word) for word in words]), *capsys.readouterr())
        assert outcome.status == status, outcome.err
        return outcome

    return run


@pytest.fixture(scope="package")
def data(tmp_path_factory):
    return write_npz(tmp_path_factory.mktemp("data") / "bars.npz")


@pytest.fixture(scope="package")
def model(data, tiny_presets):
    path = data.with_name("bars.destin")
    assert main(["train", "--data", str(data), "--out", str(path)]) == 0
    return path


@pytest.fixture
def cluster(monkeypatch):
    """In place of Dask: two workers that get everything by pickle. Lists the functions run."""
    calls = []

    class Pickling(Runner):
        width = 2

        def map(self, function, shared, tasks):
            calls.append(function.__name__)
            return super().map(*pickle.loads(pickle.dumps((function, shared, tasks))))

    monkeypatch.setattr(
        "destin.training.dask_connection.connect", contextmanager(lambda _: (yield Pickling()))
    )
    return calls
