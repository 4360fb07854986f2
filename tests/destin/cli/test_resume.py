"""A run that is stopped in any way ends, after --resume, with the bytes of an unbroken one."""

import errno
import shutil
import signal
import subprocess
import sys
from dataclasses import replace
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pytest

from destin import load
from destin.cli import main
from destin.hierarchy.presets import PRESETS
from destin.storage import checkpoint, model_file
from destin.storage.checkpoint import CheckpointFile
from destin.training import steps as training
from tests.destin.cli.conftest import TINY, bars, write_npz
from tests.destin.storage.format1.make import FOLDER as FORMAT_1

STEPS = 6  # three rounds, the landmarks, one shard of labels, and the solution
ROOT = Path(__file__).parents[3]

# The command, with a checkpoint at every step. After the second, it says so and stands still.
STALLING = """
import sys, time
from destin.storage import checkpoint
from destin.hierarchy import presets
from destin.cli import main
from tests.destin.cli.conftest import TINY

presets.PRESETS["default"] = TINY
checkpoint.LEAST_SECONDS, checkpoint.WORK_PER_WRITE = float(sys.argv[1]), 0
offer = checkpoint.CheckpointFile.offer

def stall(self, model, steps):
    offer(self, model, steps)
    if steps == 2:
        print("stalled", flush=True)
        time.sleep(60)

checkpoint.CheckpointFile.offer = stall
sys.exit(main(sys.argv[2:]))
"""


@pytest.fixture(scope="module")
def long_data(tmp_path_factory):
    return write_npz(tmp_path_factory.mktemp("long") / "long.npz", 1100)


@pytest.fixture(scope="module")
def unbroken(long_data, tiny_presets):
    path = long_data.with_name("unbroken")
    assert main(["train", "--data", str(long_data), "--out", str(path)]) == 0
    return path.read_bytes()


@pytest.fixture
def train(destin, long_data):
    return lambda *words, **expected: destin(
        "train", "--data", long_data, "--out", "m", *words, **expected
    )


@pytest.fixture
def interrupt(train):
    """Press Ctrl-C after this step."""

    def run(step, *words):
        offer = CheckpointFile.offer

        def then_stop(self, model, steps):
            offer(self, model, steps)
            if steps == step:
                raise KeyboardInterrupt

        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(CheckpointFile, "offer", then_stop)
            return train(*words, status=130)

    return run


def files():
    return sorted(path.name for path in Path().iterdir())


@pytest.mark.parametrize("step", range(1, STEPS + 1))
def test_ctrl_c_at_any_step(train, interrupt, unbroken, monkeypatch, step):
    assert "interrupted; add --resume" in interrupt(step).err
    assert files() == ["m.checkpoint"]
    monkeypatch.delattr(training, "_start")  # so the first round cannot be done again
    train("--resume")
    assert files() == ["m"]
    assert Path("m").read_bytes() == unbroken


@pytest.mark.parametrize(
    "flags", [("--inverse", "approx1"), ("--labels", 30), ("--augment", "mirror")]
)
def test_other_settings_resume_exactly(train, interrupt, flags):
    data = ("--data", write_npz("short.npz", 510))
    train(*data, *flags, "--out", "whole")
    interrupt(1, *data, *flags)
    train(*data, *flags, "--resume")
    assert Path("m").read_bytes() == Path("whole").read_bytes()


def test_further_teaching_resumes_exactly(train, interrupt, model):
    train("--from", model, "--out", "whole")
    shutil.copy(model, "m")
    interrupt(1, "--from", "m")
    train("--from", "m", "--resume")
    assert Path("m").read_bytes() == Path("whole").read_bytes()


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize(
    ("name", "seconds", "status"), [("SIGKILL", 0, -9), ("SIGTERM", 1000, 130)]
)
def test_a_killed_process(train, long_data, unbroken, model, monkeypatch, name, seconds, status):
    shutil.copy(model, "m")
    words = [str(seconds), "train", "--data", long_data, "--out", Path("m").absolute()]
    command = [sys.executable, "-c", STALLING, *words]
    with subprocess.Popen(command, cwd=ROOT, stdout=subprocess.PIPE, text=True) as process:
        assert process.stdout.readline() == "stalled\n"
        process.send_signal(getattr(signal, name))
    assert process.returncode == status
    assert Path("m").read_bytes() == model.read_bytes()
    monkeypatch.delattr(training, "_start")
    train("--resume")
    assert Path("m").read_bytes() == unbroken


def test_a_full_disk_keeps_the_model_and_the_last_checkpoint(train, unbroken, model, monkeypatch):
    resource = pytest.importorskip("resource")
    monkeypatch.setattr(checkpoint, "LEAST_SECONDS", 0)
    monkeypatch.setattr(checkpoint, "WORK_PER_WRITE", 0)
    shutil.copy(model, "m")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (len(unbroken) // 2, limits[1]))
    try:
        done = train(status=1)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert done.err.endswith("File too large; add --resume to go on from m.checkpoint\n")
    assert files() == ["m", "m.checkpoint"]
    assert Path("m").read_bytes() == model.read_bytes()
    train("--resume")
    assert Path("m").read_bytes() == unbroken


def test_a_failure_to_save_loses_no_training(train, unbroken, monkeypatch):
    def full(path, saved):
        raise OSError(errno.ENOSPC, "No space left on device", str(path))

    with monkeypatch.context() as patch:
        patch.setattr(model_file, "write", full)
        assert "m: No space left on device; add --resume" in train(status=1).err
    monkeypatch.delattr(training, "_statistics")
    train("--resume")
    assert Path("m").read_bytes() == unbroken


def test_another_runs_checkpoint_is_refused_and_kept(train, interrupt, long_data):
    interrupt(1)
    kept = Path("m.checkpoint").read_bytes()
    arrays = dict(np.load(long_data))
    arrays["x_train"][777, 0, 0] ^= 1
    np.savez("changed.npz", **arrays)
    assert "other data" in train("--resume", "--data", "changed.npz", status=1).err
    assert "other data" in train("--resume", "--labels", 50, status=1).err
    assert "other settings" in train("--resume", "--seed", 1, status=1).err
    assert "other settings" in train("--resume", "--covariance", "diagonal", status=1).err
    assert "other settings" in train("--resume", "--augment", "mirror", status=1).err
    assert "other settings" in train("--resume", "--preset", "small", status=1).err
    assert "stop now and add --resume" in interrupt(2, "--seed", 1).err
    assert Path("m.checkpoint").read_bytes() == kept
    Path("m.checkpoint").write_bytes(kept[:-40])
    assert "damaged" in train("--resume", status=1).err


def test_a_checkpoint_of_format_1_goes_on_though_its_preset_has_changed(destin, monkeypatch):
    shutil.copy(FORMAT_1 / "stopped.checkpoint", "m.checkpoint")
    wider = tuple(replace(spec, centroids=9) for spec in TINY.layers)
    monkeypatch.setitem(PRESETS, "default", replace(TINY, layers=wider))
    monkeypatch.delattr(training, "_start")
    done = destin("train", "--data", FORMAT_1 / "bars.npz", "--out", "m", "--resume")
    assert load("m").layers_ == list(TINY.layers)
    assert "100.00%" in done.out


def test_a_checkpoint_of_format_2_goes_on_from_its_sums(destin, monkeypatch):
    shutil.copy(FORMAT_1.with_name("format2") / "stopped.checkpoint", "m.checkpoint")
    monkeypatch.delattr(training, "_statistics")
    flags = "--data", FORMAT_1 / "bars.npz", "--out", "m", "--resume"
    assert "other settings" in destin("train", *flags, status=1).err
    assert "100.00%" in destin("train", *flags, "--augment", "mirror").out


@pytest.mark.parametrize(
    ("preset", "former", "other"),
    [
        ("video", {"max_images": 2000}, {"max_images": 1999}),
        ("large", {"landmarks": 6000, "reduced": None}, {"landmarks": 5000, "reduced": None}),
    ],
)
def test_a_run_goes_on_with_its_presets_former_values(destin, monkeypatch, preset, former, other):
    images, labels = bars(60)
    np.savez("set.npz", x=np.stack([images] * 2, axis=1) if preset == "video" else images, y=labels)
    flags = "train", "--preset", preset, "--data", "set.npz", "--out"
    for name, values in {"m": former, "other": other}.items():
        with monkeypatch.context() as patch:
            patch.setitem(PRESETS, preset, replace(PRESETS[preset], layers=TINY.layers, **values))
            destin(*flags, f"unbroken {name}")
            patch.setattr(training, "_statistics", Mock(side_effect=KeyboardInterrupt))
            destin(*flags, name, status=130)
    destin(*flags, "m", "--resume")
    assert Path("m").read_bytes() == Path("unbroken m").read_bytes()
    assert "other settings" in destin(*flags, "other", "--resume", status=1).err


def test_resume_without_a_checkpoint_starts_afresh(train, unbroken):
    assert "No checkpoint" in train("--resume").err
    assert Path("m").read_bytes() == unbroken


def test_writes_are_throttled(tmp_path, monkeypatch):
    now, written = [0.0], []

    def slow_write(path, kind, version, tree):
        written.append(tree["steps"])
        now[0] += 2

    monkeypatch.setattr(checkpoint, "time", type("Clock", (), {"monotonic": lambda: now[0]}))
    monkeypatch.setattr(checkpoint, "write_archive", slow_write)
    monkeypatch.setattr(checkpoint, "model_tree", str)
    file = CheckpointFile(tmp_path / "m", dict, resume=False)
    for step in range(1, 101):
        now[0] += 1
        file.offer(None, step)
    assert written == [15, 55, 95]
