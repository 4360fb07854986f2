"""Masks, thresholds, exit statuses, standard input and the report, on the command line."""

import io
import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from sklearn.metrics import jaccard_score

from destin import evaluate_detector, load
from destin.report.defects import thresholds
from tests.destin.cli.conftest import destin  # noqa: F401
from tests.destin.detection.parts import marked, rings, write
from tests.destin.detection.test_commands import DETECT, model, parts  # noqa: F401
from tests.destin.report.browser import PHONE, WIDE, faults

# ruff: noqa: F811


def test_masks_and_regions_are_those_of_inspect(destin, model, parts):
    records = json.loads(destin("predict", model, parts / "test", "--json", "--masks", "out").out)
    findings = load(model).inspect([record["path"] for record in records])
    for record, finding in zip(records, findings, strict=True):
        assert np.array_equal(Image.open(record["mask"]), 255 * finding.mask)
        assert [tuple(r["box"]) for r in record["regions"]] == [r.box for r in finding.regions]
    assert records[6]["mask"] == str(Path("out/mark_000_mask.png"))
    pairs = zip(marked(6, shape=(40, 48))[1], findings[6:], strict=True)
    wanted = np.mean([jaccard_score(truth.ravel(), found.mask.ravel()) for truth, found in pairs])
    figures = json.loads(destin("evaluate", model, "--data", parts, "--json").out)
    assert figures["mask_iou"] == pytest.approx(wanted)
    assert json.loads(json.dumps(evaluate_detector(load(model), parts).figures)) == figures


def test_an_anomaly_has_an_exit_status_of_its_own(destin, model, parts):
    words = "predict", model, parts / "test/mark"
    destin(*words)
    assert "Flagged 6 of 6" in destin(*words, "--fail-on-anomaly", status=4).err
    destin(*words, "lost.png", "--fail-on-anomaly", status=4)
    destin(*words, "--fail-on-anomaly", "--threshold", 1e4)
    destin(*words, "lost.png", "--fail-on-anomaly", "--threshold", 1e4, status=3)


def test_a_negative_is_an_anomaly_and_no_reason_to_invert(destin, model, tmp_path):
    assert load(model).image_format_.polarity == "light on dark"
    outcome = destin("predict", model, write(tmp_path / "negative", 255 - rings(2)))
    assert outcome.out.count("anomalous") == 2 and "--invert" not in outcome.err


def test_an_image_that_was_not_aligned_is_named(destin, model, tmp_path):
    write(tmp_path / "parts/bad", 0 * rings(1))
    assert "000.png was not aligned: the image is blank" in destin("predict", model, "parts").err
    assert "Could not align 1 image" in destin("evaluate", model, "--data", "parts/bad").err


def test_a_threshold_is_saved_and_a_rate_replaces_it(destin, model, parts):
    def threshold(*flags):
        return json.loads(destin("evaluate", *flags, "--data", parts, "--json").out)["threshold"]

    destin("train", *DETECT[:4], "--data", parts / "train", "--out", "m", "--threshold", 50)
    assert (threshold("m"), threshold("m", "--threshold", 0)) == (50, 0)
    assert threshold("m", *DETECT[4:]) == threshold(model)
    assert "not both" in destin("predict", "m", "x", "--threshold", 1, *DETECT[4:], status=1).err
    assert "anomaly score" in destin("predict", "m", "x", "--threshold", "nan", status=1).err


def test_calibrate_saves_what_python_would_set(destin, model, tmp_path):
    write(tmp_path / "parts/good", good := rings(6, 9))
    write(tmp_path / "parts/bad", bad := marked(3)[0])
    outcome = destin("calibrate", model, "--data", "parts", "--out", "m")
    expected = load(model).calibrate(np.concatenate([good, bad]), np.arange(9) >= 6)
    assert (outcome.out.strip(), load("m").threshold) == (str(expected), expected.threshold)


def test_standard_input_gets_a_line_for_each_path(destin, model, parts, tmp_path, monkeypatch):
    good, bad = parts / "test/good/000.png", parts / "test/mark/000.png"
    (tmp_path / "torn.png").write_bytes(bad.read_bytes()[:99])
    lines = f'\ufeff{good}\r\n\ntorn.png\n*.png\nnul\0.png\n "{bad}" \n{good}'
    monkeypatch.setattr(sys, "stdin", io.StringIO(lines))
    outcome = destin("predict", model, "-", "--masks", "out", status=3)
    header, first, second = destin("predict", model, good, bad).out.splitlines()
    errors = [f"{name}.png,error," for name in ("torn", "*", r"nul\x00")]
    assert outcome.out.splitlines() == [header, first, *errors, second, first]
    assert "*.png: no such file" in outcome.err
    assert "torn.png: truncated" in outcome.err and outcome.err.count("Resized") <= 1
    assert len(list(Path("out").iterdir())) == 3
    assert "no others" in destin("predict", model, "-", good, status=1).err


def test_each_path_is_answered_before_the_next_is_sent(model, parts, tmp_path):
    words, frame = [sys.executable, "-m", "destin", "predict", model, "-", "--json"], tmp_path / "f"
    with subprocess.Popen(words, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as child:

        def ask():
            print(frame, file=child.stdin, flush=True)
            return json.loads(child.stdout.readline())

        assert "f" in ask()["error"]
        for file in parts.glob("test/*/000.png"):  # a camera writes each frame to the same file
            shutil.copy(file, frame)
            assert ask()["score"] == -load(model).score_samples([file])[0]
    assert child.returncode == 3


@pytest.fixture
def unruly(parts, tmp_path):
    shutil.copytree(parts / "test", tmp_path / "parts")
    return (tmp_path / "parts/mark").rename(tmp_path / "parts" / ("<b>$x$" + "_long" * 12)).parent


def test_the_report_shows_what_the_images_can_give(destin, model, parts, unruly):
    destin("evaluate", model, "--data", unruly, "--report", "out")
    page = Path("out/report.html").read_text("utf-8")
    assert "6 of 6 defective images" in page and "Other thresholds" in page
    assert "&lt;b&gt;$x$" in page and "<b>$" not in page and page.count("<img") == 2 + 3 * 4 * 2
    destin("evaluate", model, "--data", parts / "train", "--report", "out")
    page = Path("out/report.html").read_text("utf-8")
    assert "flatter" in page and "Recall" not in page and page.count("<img") == 1 + 4 * 2


def test_offered_thresholds_keep_their_rates():
    scores = np.r_[np.arange(100) / 7, 10, 20]
    rows = thresholds(scores, np.arange(102) >= 100)[1:]
    assert [row[1] for row in rows] == ["0.0%", "1.0%", "2.0%", "5.0%", "10.0%", "20.0%"]
    assert rows[0] == ["14.15", "0.0%", "50.0%"]


@pytest.mark.browser
def test_the_report_is_readable_on_any_screen(destin, model, unruly):
    destin("evaluate", model, "--data", unruly, "--report", "out")
    assert [faults("out/report.html", width) for width in (PHONE, WIDE)] == [[], []]
