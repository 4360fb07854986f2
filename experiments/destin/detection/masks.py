"""Choose where a region's edge lies, on the generated defects of the `validation` tasks.

python -m experiments.destin.detection.masks bottle.zip wires
"""

import argparse
from itertools import product

import numpy as np

from destin.detection.metrics import iou
from destin.detection.regions import find_regions, mask_of
from experiments.destin.detection.study import fitted
from experiments.destin.detection.validation import task

TRIALS = list(product((0.2, 0.3, 0.4), (0, 0.5, 1, 1.5)))  # edges, and halos in cells


def overlaps(source: str) -> list[list[float]]:
    """For each defect that is found, its IoU in each trial."""
    found = task(source)
    detector, rows = fitted(found.train[:40]), []
    usual = float(np.median(-detector.held_out_scores_))
    for finding, truth in zip(detector.inspect(found.defective), found.masks, strict=True):
        if finding.anomalous:
            given, side = (finding.anomaly_map, finding.threshold, usual), finding.scored.cell_side
            regions = (find_regions(*given, halo * side, edge) for edge, halo in TRIALS)
            rows.append([iou(mask_of(own, truth.shape), truth) for own in regions])
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", nargs="+", help="folders, archives or generated scenes")
    means = np.mean([np.mean(overlaps(one), axis=0) for one in parser.parse_args().sets], axis=0)
    for (edge, halo), mean in zip(TRIALS, means, strict=True):
        print(f"edge {edge}, halo {halo}: mean IoU {mean:.3f}")


if __name__ == "__main__":
    main()
