"""`seqshrink monitor`, from a file to events, a saved state and a page."""

import json
import signal
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import seqshrink
from seqshrink.cli import app
from seqshrink.cli.report import BINS, Report
from seqshrink.cli.table import Block
from tests.seqshrink.monitor.streams import eventful

NAMES = ["heat", "<b>flow</b>", "speed", "load"]
ROWS, TIMES = eventful()
FRAME = pd.DataFrame(ROWS, pd.DatetimeIndex(TIMES, name="time"), NAMES)


def run(*words, stdin=None):
    return CliRunner().invoke(
        app, ["monitor", *map(str, words)], input=stdin, catch_exceptions=False
    )


@pytest.fixture
def plant(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    FRAME.to_csv("plant.csv")
    return "plant.csv"


@pytest.mark.filterwarnings("ignore:times are out of order")
def test_the_events_are_those_of_the_monitor(plant):
    monitor = seqshrink.StreamingMonitor().fit(FRAME[:500])
    monitor.score_and_update(FRAME[500:])
    printed = map(json.loads, run(plant, "--train", 500, "--json").stdout.splitlines())
    assert [
        (e["kind"], e["start"], e["end"], e["columns"]) for e in printed if e["state"] == "ends"
    ] == [(e.kind, e.start + 501, e.end + 501, list(e.columns)) for e in monitor.events()]
    assert "row 801: stuck begins in 'speed'" in run(plant).stdout


def test_a_resumed_run_prints_the_rest_whatever_the_order_of_its_columns(plant):
    FRAME[:650].to_csv("first.csv")
    *first, going = run("first.csv", "--save", "state").stdout.splitlines()
    later = FRAME[650:].iloc[:, ::-1].assign(other=1.5).to_csv()
    rest = run("-", "--from", "state", stdin=later)
    assert "anomaly goes on" in going
    assert "left out ['other']" in rest.stderr
    assert first + rest.stdout.splitlines() == run(plant).stdout.splitlines()
    assert list(seqshrink.load("state").feature_names_in_) == NAMES


def test_training_on_another_file_numbers_rows_from_the_start(plant):
    FRAME[:500].assign(label=0).to_csv("normal.csv")
    FRAME[560:750].to_csv("new.csv")
    lines = run("new.csv", "--train", "normal.csv", "--ignore", "label").stdout.splitlines()
    assert lines[0].endswith("row 41: anomaly begins in '<b>flow</b>'")
    assert len(lines) == 2


@pytest.mark.skipif(sys.platform == "win32", reason="it has no such signal")
def test_events_come_as_rows_arrive_and_an_interrupt_saves(plant):
    command = [sys.executable, "-m", "seqshrink", "monitor", "-", "--save", "state"]
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    with subprocess.Popen([*command, "--report", "page.html"], text=True, **pipes) as process:
        process.stdin.write(FRAME[:601].to_csv())
        process.stdin.flush()
        assert "row 601: anomaly begins" in process.stdout.readline()
        process.send_signal(signal.SIGTERM)
        assert process.wait() == 130
        assert "stopped; rows watched: 201" in process.stderr.read()
    assert seqshrink.load("state").events()[-1].ongoing


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["absent.csv"], "absent.csv: No such file"),
        (["plant.csv", "--train", 5000], "only 1,400 rows"),
        (["plant.csv", "--train", 3], "at least 10"),
        (["plant.csv", "--save", "plant.csv"], "will not write"),
        (["plant.csv", "--report", "no/such/page.html"], "folder that exists"),
        (["plant.csv", "--from", "plant.csv"], "not a seqshrink file"),
        (["plant.csv", "--time", "clock"], "not among the columns"),
        (["plant.csv", "--false-alarm-rate", 2], "false_alarm_rate must be"),
    ],
)
def test_a_mistake_is_one_line(plant, words, message):
    result = run(*words)
    assert (result.exit_code, result.stdout, result.stderr.count("\n")) == (1, "", 1)
    assert message in result.stderr


def test_a_lacking_sensor_is_refused_and_the_state_kept(plant, tmp_path):
    run(plant, "--save", "state")
    before = (tmp_path / "state").read_bytes()
    result = run(
        "-", "--from", "state", "--save", "state", stdin=FRAME.drop(columns="load").to_csv()
    )
    assert "lacks ['load']" in result.stderr
    assert (tmp_path / "state").read_bytes() == before


def test_the_page_has_each_signal_and_event_and_keeps_names_as_text(plant, tmp_path):
    run(plant, "--report", "page.html")
    page = (tmp_path / "page.html").read_text("utf-8")
    assert (page.count("<svg"), page.count("<mark")) == (5, 5)
    assert "&lt;b&gt;flow" in page
    assert "<b>" not in page


def test_the_page_keeps_a_spike_among_any_number_of_rows():
    report, rows = Report("f", ("x",)), np.zeros((50_000, 1))
    rows[31_234] = 7
    for part in np.array_split(rows, 37):
        report.add(Block(part, np.ones(len(part))), None)
    assert np.flatnonzero(report.highs[:, 0] == 7) == [31_234 // report.width]
    assert len(report.times) <= len(report.highs) == BINS


@pytest.mark.browser
@pytest.mark.parametrize("width", [360, 1280])
def test_the_page_can_be_read(plant, width):
    from tests.destin.report.browser import faults

    run(plant, "--report", "page.html")
    assert faults("page.html", width) == []
