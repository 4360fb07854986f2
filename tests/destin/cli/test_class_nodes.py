"""--readout qda from the command line."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from PIL import Image

from destin import load
from destin.storage.checkpoint import CheckpointFile
from destin.training import steps
from tests.destin.cli.conftest import bars


@pytest.fixture
def train(destin, data, monkeypatch):
    monkeypatch.setattr(steps, "SHARD_IMAGES", 30)
    return lambda *words, **expected: destin(
        "train", "--data", data, "--readout", "qda", *words, **expected
    )


def test_a_run_that_stops_among_the_labels_resumes_exactly(train):
    offer = CheckpointFile.offer

    def then_stop(self, model, done):
        offer(self, model, done)
        if model.statistics:
            raise KeyboardInterrupt

    train("--out", "whole")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(CheckpointFile, "offer", then_stop)
        train("--out", "resumed", status=130)
    train("--out", "resumed", "--resume")
    assert Path("resumed").read_bytes() == Path("whole").read_bytes()


def test_workers_learn_the_model_of_one_process(train, cluster):
    train("--out", "here")
    train("--out", "there", "--scheduler", "local")
    images = bars(30, seed=5)[0]
    assert cluster
    assert_allclose(*(load(m).score_samples(images) for m in ("here", "there")), rtol=1e-2)


def test_a_blank_image_is_flagged(train, destin):
    train("--out", "model")
    Image.fromarray(bars(3, seed=5)[0][1]).save("bar.png")
    Image.fromarray(np.zeros((10, 10), np.uint8)).save("blank.png")
    lines = destin("predict", "model", "bar.png", "blank.png", "--flag-unfamiliar").out.split()
    assert [line.split(",")[-1] for line in lines] == ["unfamiliar", "0", "1"]
