"""A file is no larger than what was learned requires, and prediction reads only what it needs."""

import zipfile

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.datasets import load_digits

from destin import DestinClassifier, LayerSpec, load, load_predictor
from destin.training import steps
from tests.destin.tiny import classifier, saved_bytes, stripes

X, y = stripes(200)
WIDE = [LayerSpec(16, size=3, components=4, grid=6)]  # 576 features


def learning_bytes(model, folder):
    model.save(folder / "small", predict_only=True)
    return len(saved_bytes(model, folder)) - (folder / "small").stat().st_size


@pytest.mark.parametrize("readout", ["ridge", "qda"])
def test_going_on_from_a_few_images_takes_only_their_features(readout, tmp_path):
    model = classifier(layers=WIDE, readout=readout).fit(X[:20], y[:20])
    assert learning_bytes(model, tmp_path) < 1.15 * 20 * 4 * 576
    assert learning_bytes(model.partial_fit(X[20:30], y[20:30]), tmp_path) < 1.15 * 30 * 4 * 576


def test_a_long_stream_takes_no_more_room_than_a_short_one(tmp_path):
    noise = np.random.default_rng(0).integers(256, size=(3000, 8, 8), dtype=np.uint8)
    short, long = (classifier().fit(noise[:n], np.arange(n) % 3) for n in (1500, 3000))
    assert learning_bytes(long, tmp_path) < 1.1 * learning_bytes(short, tmp_path)


def test_a_reduction_holds_each_axis_once(tmp_path):
    layers = [LayerSpec(200, size=3, components=4, sphere=True, belief="cosine", grid=4)]
    DestinClassifier("photo", layers=layers).fit(X[:40], y[:40]).save(
        tmp_path / "model", predict_only=True
    )
    assert (tmp_path / "model").stat().st_size < 4 * 400**2


@pytest.mark.parametrize("readout", ["ridge", "qda"])
@pytest.mark.parametrize("most", [0, 100])
def test_rows_give_way_to_sums_without_a_trace(readout, most, monkeypatch):
    X, y = (part[:200] for part in load_digits(return_X_y=True))

    def streamed():
        model = classifier(readout=readout).fit(X[:80], y[:80])
        return model.partial_fit(X[80:], y[80:]).predict_proba(X)

    from_rows = streamed()
    monkeypatch.setattr(steps, "most_rows", lambda width: most)
    assert_allclose(streamed(), from_rows, atol=0.02)


def test_prediction_does_not_read_what_only_learning_needs(tmp_path):
    model, path = classifier().fit(X, y), tmp_path / "model"
    content = bytearray(saved_bytes(model, tmp_path))
    with zipfile.ZipFile(tmp_path / "state.destin") as archive:
        content[archive.getinfo("optional.bin").header_offset + 200] ^= 1
    path.write_bytes(content)
    labels = [record["label"] for record in load_predictor(path).predict_top(X)]
    assert np.array_equal(labels, model.predict(X))
    with pytest.raises(ValueError, match="damaged"):
        load(path)
