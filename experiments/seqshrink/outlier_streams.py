"""StreamingDetector on generated streams: its cost as they lengthen, and its live alarms.

python -m experiments.seqshrink.outlier_streams
"""

import pickle
import time
import tracemalloc
from collections.abc import Callable

import numpy as np
from threadpoolctl import threadpool_limits

from experiments.harness import Results
from experiments.seqshrink.outlier_methods import HalfSpaceTrees
from seqshrink import StreamingDetector

WIDTH, CLUSTERS, BATCH = 10, 4, 1000
LENGTHS = (20_000, 200_000)
FITTED, LIVE = 2000, 3000
SEEDS = (0, 1, 2)
_DESIGN = np.random.default_rng(0)
CENTRES = 4 * _DESIGN.normal(size=(CLUSTERS, WIDTH))
MIXING = np.eye(WIDTH) + 0.2 * _DESIGN.normal(size=(CLUSTERS, WIDTH, WIDTH))
_PLACES = np.arange(LIVE)
_BURSTS = (_PLACES % 1000 >= 400) & (_PLACES % 1000 < 700)
# How far each live row is moved along column 0, and which rows are outliers in column 1.
STREAMS = {
    "steady": (0 * _PLACES, _PLACES % 100 == 99),
    "three bursts of 300": (0 * _PLACES, _BURSTS),
    "a drift of 1 in 500 rows": (_PLACES / 500, _PLACES % 100 == 99),
    "a drift of 1 in 100 rows": (_PLACES / 100, _PLACES % 100 == 99),
    "a lasting step of 15": (15.0 * (_PLACES >= 0), _PLACES % 100 == 99),
}
OUTLIER = 12.0


def rows(rng: np.random.Generator, count: int) -> np.ndarray:
    labels = rng.integers(CLUSTERS, size=count)
    noise = rng.normal(size=(count, WIDTH))
    return CENTRES[labels] + np.einsum("ij,ijk->ik", noise, MIXING[labels])


def learned(length: int) -> StreamingDetector:
    rng, detector = np.random.default_rng(0), StreamingDetector()
    for _ in range(length // BATCH):
        detector.partial_fit(rows(rng, BATCH))
    return detector


def seconds(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def cost(length: int) -> dict[str, float]:
    spent = seconds(lambda: learned(length))
    tracemalloc.start()
    detector = learned(length)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    sizes = {"peak_megabytes": peak / 1e6, "model_megabytes": len(pickle.dumps(detector)) / 1e6}
    return {name: round(value, 2) for name, value in ({"seconds": spent} | sizes).items()}


def microseconds_a_row() -> dict[str, int]:
    X, detector = rows(np.random.default_rng(1), LIVE), learned(LENGTHS[0])
    trees = HalfSpaceTrees(X, 0, trees=25, height=8, window=250)
    records = trees.records(X)
    calls: dict[str, Callable[[], object]] = {
        "score_samples, one call": lambda: detector.score_samples(X),
        "score_and_update, one call": lambda: detector.score_and_update(X),
        "score_and_update, single rows": lambda: [detector.score_and_update(x) for x in X[:, None]],
        "partial_fit, single rows": lambda: [detector.partial_fit(x) for x in X[:, None]],
        "HalfSpaceTrees, score and learn": lambda: [
            (trees.trees.score_one(x), trees.trees.learn_one(x)) for x in records
        ],
    }
    return {name: round(1e6 * seconds(call) / LIVE) for name, call in calls.items()}


def live(stream: str, forgetting: float) -> dict[str, float]:
    """Percentages of alarms, after the first thousand live rows."""
    moves, odd = STREAMS[stream]
    alarms = []
    for seed in SEEDS:
        rng = np.random.default_rng(seed)
        detector = StreamingDetector(forgetting=forgetting).fit(rows(rng, FITTED))
        X = rows(rng, LIVE)
        X[:, 0] += moves
        X[odd, 1] += OUTLIER
        alarms.append(detector.score_and_update(X) < detector.offset_)
    late, odd = 100 * np.mean(alarms, axis=0)[1000:], odd[1000:]
    return {"false_alarms": round(late[~odd].mean(), 1), "recall": round(late[odd].mean(), 1)}


def main() -> None:
    results = Results("outlier_streams")
    with threadpool_limits(1):
        learned(BATCH)  # so that no import is timed
        for length in LENGTHS:
            results.get(f"cost/{length}", cost, length)
        results.get("microseconds a row", microseconds_a_row)
        for stream in STREAMS:
            for forgetting in (1.0, 0.998):
                results.get(f"live/{stream}/{forgetting}", live, stream, forgetting)


if __name__ == "__main__":
    main()
