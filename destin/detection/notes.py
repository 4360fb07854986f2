"""What a user must be told about a threshold and about the training images."""

from collections.abc import Sequence

from destin.data.text import counted, describe, listing
from destin.detection.calibration import MOST_ROWS
from destin.detection.fitted import FittedDetector
from seqshrink.toolkit import samples_needed


def on_rate(detector: FittedDetector, rate: float) -> list[str]:
    """What stands in the way of this rate of false alarms."""
    return _too_few(len(detector.fair_scores), rate) + _passed_over(detector, rate)


def _passed_over(detector: FittedDetector, rate: float) -> list[str]:
    scores = detector.fair_scores
    above = int((scores > detector.threshold(rate)).sum())
    if not above or (share := (above + 1) / (len(scores) + 1)) <= rate + 1e-9:
        return []
    return [
        f"The threshold ignores {counted(above, 'training image')} far above the others. "
        f"If such images are good, expect {100 * share:.2g}% false alarms, not {100 * rate:.3g}%."
    ]


def _too_few(count: int, rate: float) -> list[str]:
    if count >= (needed := samples_needed(rate)):
        return []
    remedy = "add good images" if needed <= MOST_ROWS else f"at most {MOST_ROWS:,} scores are kept"
    return [
        f"Too few good images for a false alarm rate of {100 * rate:.3g}%: it needs {needed:,} "
        f"held-out scores, and there are {count:,}. The threshold is among the highest, so "
        f"expect up to {100 / (count + 1):.2g}% ({remedy})."
    ]


def on_suspects(names: Sequence[str]) -> list[str]:
    if not names:
        return []
    return [
        f"Learned as good, but scored far above the others ({counted(len(names), 'image')}): "
        f"{listing(list(names), 10)}. If any is defective, train again without it."
    ]


def on_picked(count: int) -> list[str]:
    note = (
        f"{counted(count, 'image')} seem to be picked false alarms. They are learned, but do not "
        "count as a sample of good images for the threshold."
    )
    return [note] if count else []


def summary(detector: FittedDetector) -> dict[str, str]:
    state, backbone = detector.state, detector.state.extractor.backbone
    groups = [
        f"{nodes.centres.shape[1]} {owner} features, with {len(nodes.placed)} placed nodes and "
        f"{len(nodes.shared)} shared centroids"
        for owner, nodes in zip(
            ("own", "backbone" if backbone else "fine"), state.nodes, strict=False
        )
    ]
    return {
        "kind": "detector",
        "images": describe(state.format.shape),
        "learned from": counted(state.seen, "good image"),
        "covariance": state.extractor.config.covariance,
        "backbone": backbone.name if backbone else "none",
        "nodes": "; ".join(groups),
    }
