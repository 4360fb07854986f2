"""How the files here were made. Once they are released, they are never made again."""

import pickle
from pathlib import Path

import numpy as np

import seqshrink
from tests.seqshrink.monitor.streams import eventful

HERE = Path(__file__).parent
STOP = 650  # within an anomaly

if __name__ == "__main__":
    rows, times = eventful()
    monitor = seqshrink.StreamingMonitor().fit(rows[450:560], times=times[450:560])
    monitor.score_and_update(rows[560:STOP], times=times[560:STOP])
    seqshrink.save(monitor, HERE / "monitor.seqshrink")
    (HERE / "monitor.pickle").write_bytes(pickle.dumps(monitor))
    (HERE / "river.pickle").write_bytes(pickle.dumps(seqshrink.RiverDetector(monitor)))
    np.savez(
        HERE / "expected.npz", rows=rows[STOP:760], scores=monitor.score_samples(rows[STOP:760])
    )
