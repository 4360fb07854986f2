import json
import re
from pathlib import Path

import numpy as np
import pytest

from destin import DestinClassifier
from destin.readouts import READOUTS
from destin.readouts.ridge import Ridge
from destin.report import comparison, curves
from destin.report.verdict import paired_test
from destin.training import steps
from tests.destin.cli.conftest import bars


def results():
    def refuse(constant):
        raise AssertionError(f"{constant} is not JSON")

    return json.loads(Path("results/results.json").read_text(), parse_constant=refuse)


def hard_bars():
    rng = np.random.default_rng(0)
    (x, y), (x_test, y_test) = bars(120), bars(90, seed=1)
    x, x_test = (a // 4 + rng.integers(0, 120, a.shape, dtype=np.uint8) for a in (x, x_test))
    np.savez("hard.npz", x_train=x, y_train=y, x_test=x_test, y_test=y_test)
    return x, y, x_test, y_test


def test_the_numbers_are_those_of_the_estimators(destin):
    x, y, x_test, y_test = hard_bars()
    done = destin("compare", "--data", "hard.npz", "--seeds", 2)
    saved, correct = results(), {"diagonal": [], "shrinkage": []}
    assert [run["seed"] for run in saved["runs"]] == [0, 0, 1, 1]
    for run in saved["runs"]:
        fitted = DestinClassifier(covariance=run["covariance"], random_state=run["seed"]).fit(x, y)
        correct[run["covariance"]].append(fitted.predict(x_test) == y_test)
        assert run["accuracy"] == fitted.score(x_test, y_test) < 1
        assert run["patch_log_likelihood"] == pytest.approx(fitted.patch_log_likelihood(x_test))
    verdict = paired_test(correct["shrinkage"], correct["diagonal"])
    assert saved["verdict"]["difference"] == verdict.difference != 0
    assert saved["verdict"]["p_value"] == verdict.p_value
    assert saved["verdict"]["text"] in done.out
    assert re.search(rf"diagonal +{np.mean(correct['diagonal']):.2%}", done.out)
    html = Path("results/report.html").read_text("utf-8")
    assert saved["verdict"]["text"].partition(":")[0] in html
    assert all(title in html for title in ("curves", "Confusion", "Centroids", "Belief maps"))
    disagreements = (correct["shrinkage"][0] != correct["diagonal"][0]).sum()
    assert html.count("<figure") >= min(disagreements, 24) > 0
    assert all(source.startswith("data:") for source in re.findall(r'(?:src|href)="(.*?)"', html))


@pytest.mark.parametrize("chosen", READOUTS)
def test_every_read_out_is_tried_on_one_hierarchy(destin, chosen, monkeypatch):
    x, y, x_test, y_test = hard_bars()
    taught, stage = [], steps._hierarchy_stage
    monkeypatch.setattr(steps, "_hierarchy_stage", lambda *a: taught.append(len(a[0])) or stage(*a))
    done = destin("compare", "--data", "hard.npz", "--readout", chosen)
    assert taught.count(len(x)) == 2
    saved, html = results(), Path("results/report.html").read_text("utf-8")
    assert saved["readout"] == chosen
    assert set(saved["other_readouts"]) == set(READOUTS) - {chosen}
    assert saved["conclusion"] in done.out and saved["conclusion"] in html
    for name, part in ({chosen: saved} | saved["other_readouts"]).items():
        assert [run["covariance"] for run in part["runs"]] == ["diagonal", "shrinkage"]
        assert part["verdict"]["text"] in done.out and f"{name} read-out" in saved["conclusion"]
        for run in part["runs"]:
            fresh = DestinClassifier(covariance=run["covariance"], readout=name).fit(x, y)
            assert (run["readout"], run["accuracy"]) == (name, fresh.score(x_test, y_test))


def test_a_read_out_that_cannot_take_the_data_stops_only_itself(destin, data, monkeypatch):
    class Narrow(Ridge):
        def check(self, network, class_count):
            raise ValueError("too many classes")

    monkeypatch.setitem(READOUTS, "narrow", Narrow())
    assert "narrow read-out is left out: too many classes" in destin("compare", "--data", data).out
    assert "narrow" not in results()["other_readouts"]
    refused = destin("compare", "--data", data, "--readout", "narrow", status=1).err
    assert "too many classes" in refused


def test_inverse_and_labels_reach_the_runs(destin, data):
    destin("compare", "--data", data, "--inverse", "approx2", "--labels", 20)
    runs = results()["runs"]
    assert [run["inverse"] for run in runs] == ["exact", "approx2"]
    assert [count for count, _ in runs[1]["accuracy_by_labels"]] == [10, 20]
    assert runs[1]["log_likelihood_by_images"] == [[90, runs[1]["patch_log_likelihood"]]]


def test_finished_runs_outlive_an_interruption(destin, data, monkeypatch):
    add = comparison._Runs.add

    def once(self, *arguments):
        if self.runs:
            raise KeyboardInterrupt
        add(self, *arguments)

    monkeypatch.setattr(comparison._Runs, "add", once)
    destin("compare", "--data", data, status=130)
    assert [run["covariance"] for run in results()["runs"]] == ["diagonal"]
    assert results()["verdict"] is results()["conclusion"] is None


def test_curves_do_not_count_in_the_seconds(destin, data, monkeypatch):
    now = [0.0]

    def slow(*_):
        now[0] += 100
        return 1.0

    clock = type("Clock", (), {"perf_counter": lambda: now[0]})
    monkeypatch.setattr(comparison, "time", clock)
    monkeypatch.setattr(curves, "time", clock)
    monkeypatch.setattr("destin.training.model.Model.log_likelihood", slow)
    destin("compare", "--data", data)
    assert now[0] > 0
    assert [run["seconds"] for run in results()["runs"]] == [0, 0]


@pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")
def test_blank_images_give_a_report_and_valid_json(destin):
    np.savez("blank.npz", x=np.zeros((10, 8, 8), np.uint8), y=np.arange(10) % 2)
    assert "no significant difference" in destin("compare", "--data", "blank.npz").out
    assert results()["runs"][0]["patch_log_likelihood"] is None
