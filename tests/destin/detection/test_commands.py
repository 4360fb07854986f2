import csv
import json
import shutil

import numpy as np
import pytest
from PIL import Image
from sklearn.metrics import roc_auc_score

from destin import load
from destin.cli import main
from destin.cli.detect.predict import map_names
from destin.detection import learning
from destin.report.heat import overlay
from tests.destin.cli.conftest import destin  # noqa: F401
from tests.destin.detection import references
from tests.destin.detection.parts import marked, rings, write, write_set
from tests.destin.report.browser import PHONE, WIDE, faults

# ruff: noqa: F811
DETECT = ["--task", "detect", "--size", "32", "--false-alarm-rate", "0.1"]


@pytest.fixture(scope="module")
def parts(tmp_path_factory):
    return write_set(tmp_path_factory.mktemp("parts"))


@pytest.fixture(scope="module")
def model(parts, tmp_path_factory):
    path = tmp_path_factory.mktemp("model") / "m"
    assert main(["train", *DETECT, "--data", str(parts), "--out", str(path)]) == 0
    return path


def test_evaluate_agrees_with_references(destin, model, parts):
    figures = json.loads(destin("evaluate", model, "--data", parts, "--json").out)
    files, detector = sorted(parts.glob("test/*/*")), load(model)
    defective = np.arange(12) >= 6
    masks = np.concatenate([np.zeros((6, 40, 48), bool), marked(6, shape=(40, 48))[1]])
    maps, flagged = detector.anomaly_map(files), detector.predict(files) == -1
    wanted = {
        "image_auroc": roc_auc_score(defective, -detector.score_samples(files)),
        "pixel_auroc": roc_auc_score(masks.ravel(), maps.ravel()),
        "aupro": references.aupro(maps, masks),
        "false_alarm_rate": flagged[:6].mean(),
        "recall": flagged[6:].mean(),
    }
    assert {key: figures[key] for key in wanted} == pytest.approx(wanted, abs=5e-4)


def test_predict_prints_scores_and_draws_over_the_originals(destin, model, parts, tmp_path):
    archive = shutil.make_archive("some", "zip", parts / "test")
    (tmp_path / "torn.png").write_bytes(b"\x89PNG")
    outcome = destin("predict", model, archive, "torn.png", "--maps", "maps", status=3)
    rows, files = list(csv.reader(outcome.out.splitlines())), sorted(parts.glob("test/*/*"))
    assert rows[0] == ["path", "label", "score"] and "torn.png" in outcome.err
    assert [row[1] == "anomalous" for row in rows[1:]] == list(load(model).predict(files) < 0)
    scores = [float(row[2]) for row in rows[1:]]
    assert scores == pytest.approx(-load(model).score_samples(files), abs=1e-4)
    red, green, _ = np.asarray(Image.open("maps/mark_000_map.png"), int).transpose(2, 0, 1)
    assert (red > green + 50)[marked(6, shape=(40, 48))[1][0]].all()
    assert len(list((tmp_path / "maps").iterdir())) == 12


def test_a_colour_means_the_same_in_every_map():
    grey, cells = np.full((3, 3, 1), 128, np.uint8), np.array([[0, 3.5, 4.5]] * 3, np.float32)
    calm, stormy = (np.asarray(overlay(grey, x, 4)) for x in (cells, cells * [[1], [1], [99]]))
    assert (calm[0] == stormy[0]).all() and (calm[:, 0] == 128).all()
    assert calm[0, 1, 1] > 128 > calm[0, 2, 1]


def test_maps_have_distinct_plain_names():
    names = map_names(["x/a.png", "x/A.jpg", "x/../b/a.png", "x/set.npy#0", "x/" + "é" * 200])
    assert names[:4] == ["a_map.png", "A_map2.png", "b_a_map.png", "set.npy#0_map.png"]
    assert len(names[4].encode()) < 255


def test_good_and_bad_folders_hold_out_a_fifth(destin, tmp_path):
    write(tmp_path / "parts/good", rings(15))
    write(tmp_path / "parts/bad", marked(3)[0])
    assert "12 good images" in destin("train", *DETECT, "--data", "parts", "--out", "m").out
    figures = json.loads(destin("evaluate", "m", "--data", "parts", "--json").out)
    assert (figures["split"], figures["good"], figures["recall"]) == ("held-out fifth", 3, 1)
    assert figures["pixel_auroc"] is None
    assert "flatter" in destin("evaluate", "m", "--data", "parts/good").err
    assert (
        "no good images"
        in destin("train", *DETECT, "--data", "parts/bad", "--out", "m", status=1).err
    )


def test_from_adds_images_as_partial_fit_does(destin, model, tmp_path):
    X = rings(2, 8, (40, 48))
    np.save("more.npy", X)
    outcome = destin(
        "train", "--from", model, "--data", "more.npy", "--out", "m", "--false-alarm-rate", 0.01
    )
    assert "22 good images" in outcome.out and "Too few good images" in outcome.err
    assert load("m").held_out_scores_ == pytest.approx(load(model).partial_fit(X).held_out_scores_)
    assert "22 good images" in destin("inspect", "m").out


@pytest.mark.parametrize("most_rows, stop_at", [(1000, 3), (3, 1)])
def test_a_resumed_run_writes_the_same_bytes(
    destin, parts, tmp_path, monkeypatch, most_rows, stop_at
):
    monkeypatch.setattr(learning, "MOST_ROWS", most_rows)
    words, calls, fold = ["train", *DETECT, "--data", parts / "train"], [], learning._Batch._rows

    def failing(*arguments):
        calls.append(None)
        if len(calls) == stop_at:
            raise KeyboardInterrupt
        return fold(*arguments)

    monkeypatch.setattr(learning._Batch, "_rows", failing)
    assert "add --resume" in destin(*words, "--out", "m", status=130).err
    assert "other settings" in destin(*words, "--out", "m", "--resume", "--seed", 1, status=1).err
    destin(*words, "--out", "m", "--resume")
    assert len(calls) == min(most_rows, 5) + 1
    destin(*words, "--out", "whole")
    assert (tmp_path / "m").read_bytes() == (tmp_path / "whole").read_bytes()
    assert not (tmp_path / "m.checkpoint").exists()


def test_compare_writes_results_and_a_report(destin, parts, tmp_path):
    outcome = destin("compare", *DETECT, "--data", parts)
    results = json.loads((tmp_path / "results/results.json").read_text())
    diagonal, shrinkage = results["runs"]
    gain = shrinkage["image_auroc"] - diagonal["image_auroc"]
    assert results["verdict"]["difference"] == pytest.approx(gain)
    assert results["verdict"]["text"] in outcome.out and diagonal["covariance"] == "diagonal"
    assert (tmp_path / "results/report.html").read_text().count("<img") == 2 + 3 * 4 * 3


@pytest.mark.browser
def test_the_report_is_readable_on_any_screen(destin, parts):
    destin("compare", *DETECT, "--data", parts)
    assert [faults("results/report.html", width) for width in (PHONE, WIDE)] == [[], []]


@pytest.mark.parametrize(
    "words, message",
    [
        ("train --task detect --out m --preset small", "--preset does not apply"),
        ("train --task detect --out m --false-alarm-rate 5", "such as 0.01 for 1%"),
        ("train --out m --align none", "only to a detector"),
        ("train --from MODEL --out m --size 64", "keeps its own settings"),
        ("train --from MODEL --out m --task classify", "is a detector"),
        ("train --from MODEL --out m --backbone resnet18", "learned without one"),
        ("train --task detect --out m --data nowhere", "example is called gaskets"),
        ("compare --task detect --data GOOD", "needs good and defective"),
        ("features MODEL --out f.npz", "is a detector"),
        ("predict MODEL GOOD --top 2", "--top does not apply"),
    ],
)
def test_misuse_is_explained(destin, model, parts, words, message):
    given = [{"MODEL": model, "GOOD": parts / "train"}.get(word, word) for word in words.split()]
    assert message in destin(*given, status=1).err


def test_evaluate_asks_for_data(destin, model):
    assert "--data" in destin("evaluate", model, status=1).err


def test_a_classifier_of_good_and_bad_parts_mentions_the_detector(destin, tmp_path):
    for name in ("ok", "scratch", "cat"):
        write(tmp_path / "parts" / name, rings(5))
    flags = "train", "--preset", "small", "--data", tmp_path / "parts", "--out", "m"
    assert "--task detect" in destin(*flags).err
    shutil.rmtree(tmp_path / "parts" / "ok")
    assert "--task detect" not in destin(*flags).err
