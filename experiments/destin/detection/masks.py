"""Choose where a region's edge lies, on the generated defects of the `validation` tasks.

python -m experiments.destin.detection.masks bottle.zip screw.zip juice.zip
"""

import argparse

import numpy as np

from destin.detection.metrics import iou
from destin.detection.regions import find_regions, mask_of
from experiments.destin.detection.study import fitted
from experiments.destin.detection.validation import task
from experiments.harness import Results

EDGES = (0.2, 0.3, 0.4, 0.5, 0.6, 0.7)


def overlaps(source: str) -> list[list[float]]:
    """For each defect that is found, its IoU at each edge."""
    found = task(source)
    detector, rows = fitted(found.train[:40]), []
    usual = float(np.median(-detector.held_out_scores_))
    for finding, truth in zip(detector.inspect(found.defective), found.masks, strict=True):
        if finding.anomalous:
            values = finding.anomaly_map
            regions = (find_regions(values, finding.threshold, usual, edge) for edge in EDGES)
            rows.append([iou(mask_of(own, truth.shape), truth) for own in regions])
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", nargs="+", help="folders, archives or generated scenes")
    means = np.mean([np.mean(overlaps(one), axis=0) for one in parser.parse_args().sets], axis=0)
    Results("defects_search").put("edges", dict(zip(EDGES, means.round(3).tolist(), strict=True)))
    print(*zip(EDGES, means.round(3), strict=True))


if __name__ == "__main__":
    main()
