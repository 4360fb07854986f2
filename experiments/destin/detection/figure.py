"""Draw docs/figures/defects.png from the generated gaskets.

python -m experiments.destin.detection.figure
"""

from pathlib import Path

from matplotlib.figure import Figure

from destin import DestinDetector, read_defects
from destin.report.heat import overlay

TARGET = Path(__file__).parents[3] / "docs" / "figures" / "defects.png"


def main() -> None:
    parts = read_defects("gaskets")
    detector = DestinDetector().fit(parts.good)
    kinds = [Path(name).parent.name for name in parts.names]
    shown = {kind: kinds.index(kind) for kind in kinds}
    images, threshold = parts.test[list(shown.values())], -detector.offset_
    maps, scores = detector.anomaly_map(images), -detector.score_samples(images)
    figure = Figure(figsize=(9, 4.1), layout="constrained")
    for place, (kind, (top, bottom)) in enumerate(zip(shown, figure.subplots(2, 5).T, strict=True)):
        top.imshow(images[place])
        top.set_title(kind)
        bottom.imshow(overlay(images[place], maps[place], threshold))
        label = "anomalous" if scores[place] > threshold else "normal"
        bottom.set_title(f"{label}: {scores[place]:.0f}", size=10)
    for axes in figure.axes:
        axes.set_axis_off()
    figure.savefig(TARGET, dpi=100)


if __name__ == "__main__":
    main()
