"""Time training on one and on two single-threaded Dask workers, and size what they exchange.

python -m experiments.destin.training.bench_dask [--data mnist] [--preset default]

Times are wall time, so the machine should be idle. The client keeps all its threads, as it would
for a user. Starting a cluster and importing the package on its workers is timed apart.
"""

import argparse
import json
import pickle
from collections import defaultdict
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np

from destin import DestinClassifier
from destin.data import Split, open_dataset
from destin.training.dask_connection import local_cluster
from destin.training.dask_runner import ClusterRunner
from destin.training.loop import Run
from destin.training.model import Model
from destin.training.runner import Runner
from destin.training.steps import train, training_data

RESULTS = Path(__file__).parents[2] / "results" / "bench_dask.json"


def timed(blank: Model, data: Split, test: Split, runner: Runner) -> tuple[Model, dict[str, Any]]:
    steps: dict[str, list[float]] = defaultdict(list)

    def progress(stage: str, done: int, total: int) -> None:
        steps[stage].append(perf_counter())

    start = perf_counter()
    model = train(blank, training_data(blank, data.images, data.labels), Run(runner, progress))
    seconds = perf_counter() - start
    assert model.classes is not None
    predicted = model.classes[model.probabilities(test.images).argmax(axis=1)]
    return model, {
        "seconds": round(seconds, 2),
        "accuracy": float(np.mean(predicted == test.labels)),
        "stages": {stage: round(times[-1] - times[0], 2) for stage, times in steps.items()},
        "first_round": round(np.diff(next(iter(steps.values())))[0], 2),
    }


def on_workers(count: int, blank: Model, data: Split, test: Split) -> dict[str, Any]:
    start = perf_counter()
    with local_cluster(count) as cluster, cluster.get_client() as client:
        runner = Metered(client)
        ready = round(perf_counter() - start, 2)
        result = timed(blank, data, test, runner)[1]
    return result | {"start_seconds": ready, "received_mb": round(runner.received / 1e6, 1)}


class Metered(ClusterRunner):
    received = 0  # bytes

    def _fetched(self, future: Any) -> Any:
        value = super()._fetched(future)
        self.received += len(pickle.dumps(value, pickle.HIGHEST_PROTOCOL))
        return value


def megabytes(value: Any) -> float:
    return round(len(pickle.dumps(value, pickle.HIGHEST_PROTOCOL)) / 1e6, 1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", default="mnist", help="as for destin's --data")
    parser.add_argument("--preset", default="default")
    arguments = parser.parse_args()
    dataset = open_dataset(arguments.data).with_test_split()
    data, test = dataset.train, dataset.test
    if test is None:
        raise SystemExit("the benchmark needs labelled images")
    blank = DestinClassifier(arguments.preset)._started(data.images)[0].model
    model, alone = timed(blank, data, test, Runner())
    one, two = (on_workers(count, blank, data, test) for count in (1, 2))
    result = {
        "data": Path(arguments.data).name,
        "images": len(data.images),
        "preset": arguments.preset,
        "runs": {"one process": alone, "one worker": one, "two workers": two},
        "speed_up": round(one["seconds"] / two["seconds"], 2),
        "network_mb": megabytes(model.network),
        "encoder_mb": megabytes(model.encoder),
        "sums_mb": megabytes(model.statistics),
    }
    RESULTS.write_text(json.dumps(result, indent=1) + "\n")
    print(RESULTS.read_text())


if __name__ == "__main__":
    main()
