"""Wrote this folder's files in format 2. Never run it again."""

import pickle
from pathlib import Path
from unittest import mock

import numpy as np

from destin import DestinDetector, use_checkpoint
from destin.detection import learning
from destin.detection.config import DetectorConfig

FOLDER = Path(__file__).parent
SMALL = DetectorConfig("diagonal", components=8, centroids=3, places=4)  # for small files
ROWS, COLUMNS = np.indices((256, 256))


def images(count, seed):
    """Large enough for tiles, with a part that moves."""
    rng = np.random.RandomState(seed)
    places = rng.uniform(112, 144, (count, 2))
    parts = [(abs(ROWS - row) < 40) & (abs(COLUMNS - column) < 70) for row, column in places]
    return (80 + 90 * np.array(parts) + rng.normal(0, 6, (count, 256, 256))).astype(np.uint8)


def probes():
    found = images(3, 1)
    found[1:, 120:132, 100:112] //= 3
    return found


def detector():
    return DestinDetector("diagonal", size=32, false_alarm_rate=0.1, region=ROWS > 30)


def use(model):
    return np.r_[
        model.offset_, model.score_samples(probes()), model.anomaly_map(probes())[1, 126, ::16]
    ]


if __name__ == "__main__":
    with mock.patch.object(DetectorConfig, "best_for", lambda *_: SMALL):
        model = detector().fit(images(12, 0))
        model.save(FOLDER / "moving.destin")
        (FOLDER / "moving.pickle").write_bytes(pickle.dumps(model))
        np.save(FOLDER / "expected.npy", use(model))
        stop = mock.patch.object(learning._Batch, "_screened", side_effect=KeyboardInterrupt)
        with stop, use_checkpoint(FOLDER / "stopped"):
            detector().fit(images(12, 0))
