import io
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import typer

from destin.cli.app import app
from destin.cli.terminal import progress
from destin.hierarchy.presets import PRESETS
from seqshrink.options import INVERSES
from seqshrink.toolkit import COVARIANCES
from tests.destin.cli.conftest import bars

MISTAKES = [
    ("trian", 2, "No such command"),
    ("train", 2, "--out"),
    ("train --out m --colour", 2, "destin train --help"),
    ("train --out m --seed -1", 2, "--seed"),
    ("compare --seeds 0", 2, "--seeds"),
    ("train --out m --preset huge", 1, "preset must be one of"),
    ("train --out m --covariance full", 1, "covariance must be one of"),
    ("train --out m --covariance diagonal --inverse approx1", 1, "needs a full covariance"),
    ("compare --inverse approx3", 1, "inverse must be one of"),
    ("train --out m --data nowhere", 1, "no such file or folder"),
    ("train --out m --data DATA --size 99999", 1, "size must be"),
    ("train --out m --data DATA --labels 91", 1, "90 training images have labels"),
    ("train --out m --data DATA --preset video", 1, "expected"),
    ("train --out . --data DATA", 1, "not a regular file"),
    ("train --out junk/m --data DATA", 1, "cannot write junk/m"),
    ("train --out DATA --data DATA", 1, "would overwrite"),
    ("train --out m --from MODEL --seed 1", 1, "--seed cannot go with --from"),
    ("train --out m --from MODEL --size 9", 1, "--size cannot go with --from"),
    ("compare --data DATA --out junk", 1, "cannot write"),
    ("compare --data plain.npy", 1, "needs labelled images"),
    ("evaluate nowhere", 1, "nowhere: No such file"),
    ("evaluate .", 1, ".: "),
    ("evaluate junk", 1, "damaged or is not a destin model"),
    ("evaluate MODEL --data plain.npy", 1, "no labels"),
    ("evaluate MODEL --data named.npz", 1, "the model knows only 0, 1, 2"),
    ("predict MODEL junk", 1, "junk"),
    ("features MODEL --data DATA --out MODEL", 1, "would overwrite"),
    ("inspect DATA", 1, "not a destin model"),
]


@pytest.mark.parametrize(("line", "status", "cause"), MISTAKES)
def test_a_mistake_is_one_line_before_any_work(destin, data, model, line, status, cause):
    Path("junk").write_text("junk")
    np.save("plain.npy", bars(6)[0])
    np.savez("named.npz", x=bars(6)[0], y=list("ababab"))
    words = [{"DATA": data, "MODEL": model}.get(word, word) for word in line.split()]
    done = destin(*words, status=status)
    last = done.err.splitlines()[-1]
    assert last.startswith("destin: ")
    assert cause in last
    assert not done.out
    assert "Learning" not in done.err


def test_running_out_of_memory_is_one_line(destin, data, monkeypatch):
    monkeypatch.setattr("destin.training.steps._start", lambda *_: np.empty(2**60, np.uint8))
    assert "destin: out of memory" in destin("train", "--data", data, "--out", "m", status=1).err


def test_a_closed_pipe_ends_quietly(model, data):
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "destin", "predict", model, data]
    done = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE, text=True)
    os.close(writer)
    assert done.returncode == 141
    assert "Error" not in done.stderr


def test_help_loads_nothing_heavy():
    code = (
        "import sys; from destin.cli import main; main([]); main(['train', '--help']); "
        "sys.exit(', '.join({'numpy', 'sklearn', 'matplotlib'} & set(sys.modules)) or 0)"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert all(name in done.stdout for name in [*PRESETS, *COVARIANCES, *INVERSES])


def test_the_manual_names_every_flag():
    manual = (Path(__file__).parents[3] / "docs/reference/command-line.md").read_text("utf-8")
    for name, command in typer.main.get_command(app).commands.items():
        usage = (
            manual.partition(f"\ndestin {name} ")[2].partition("\ndestin ")[0].split("\nwhere")[0]
        )
        usage += manual.partition("\nwhere they apply:")[2].partition("\n")[0]
        flags = [flag for param in command.params for flag in param.opts if flag.startswith("--")]
        assert [flag for flag in flags if flag not in usage] == []


def test_a_terminal_gets_bars_whose_names_are_not_markup(monkeypatch):
    terminal = type("Terminal", (io.StringIO,), {"isatty": lambda self: True})()
    monkeypatch.setattr(sys, "stderr", terminal)
    monkeypatch.setenv("TERM", "xterm")
    with progress() as report:
        report("[/bold] stage", 1, 2)
    assert "[/bold] stage" in terminal.getvalue()
    assert "50%" in terminal.getvalue()


def test_a_log_gets_no_progress(capsys):
    with progress() as report:
        report("stage", 1, 2)
    assert capsys.readouterr() == ("", "")
