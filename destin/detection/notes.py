"""What a user must be told about a threshold and about the training images."""

from collections.abc import Sequence

from destin.data.text import counted, describe, listing
from destin.detection.calibration import MOST_ROWS
from destin.detection.fitted import FittedDetector
from destin.detection.learning import Outcome
from seqshrink.toolkit import samples_needed

NOTABLE_COPIES = 0.1  # the share of a batch from which copies are worth a warning


def on_rate(detector: FittedDetector, rate: float) -> list[str]:
    """What stands in the way of this rate of false alarms."""
    count, needed = detector.calibration.distinct, samples_needed(rate)
    if not count:
        return [
            "Too few good images for any false alarm rate: from a single one, scores rank the "
            "images, but the threshold is a guess. Add good images, or set a threshold."
        ]
    if count >= needed:
        return []
    remedy = "add good images" if needed <= MOST_ROWS else f"at most {MOST_ROWS:,} scores are kept"
    return [
        f"Too few good images for a false alarm rate of {100 * rate:.3g}%: it needs {needed:,} "
        f"held-out scores, and there are {count:,}. The threshold is the highest, so "
        f"expect up to {100 / (count + 1):.2g}% ({remedy})."
    ]


def on_batch(outcome: Outcome, count: int, suspects: Sequence[str]) -> list[str]:
    """What was found among `count` images, of which these were left out."""
    found = []
    if suspects:
        found.append(
            f"Left out, since they score far above the others ({counted(len(suspects), 'image')}): "
            f"{listing(list(suspects), 10)}. If they are good, parts like them will be false "
            "alarms: learn them with screen=False, or --no-screen."
        )
    if outcome.copies > NOTABLE_COPIES * count:
        distinct = count - len(suspects) - outcome.copies
        found.append(
            f"{outcome.copies:,} of {counted(count, 'image')} are copies or near copies of others, "
            f"so they count as {counted(distinct, 'distinct image')}."
        )
    if outcome.picked:
        found.append(
            f"{counted(outcome.picked, 'image')} seem to be picked false alarms. They are learned, "
            "but do not count as a sample of good images for the threshold."
        )
    return found


def summary(detector: FittedDetector) -> dict[str, str]:
    state, backbone = detector.state, detector.state.extractor.backbone
    owners, preprocessor = ("own", "backbone" if backbone else "fine", "tile"), state.preprocessor
    groups = [
        f"{nodes.centres.shape[1]} {owner} features, with {len(nodes.placed)} placed nodes and "
        f"{len(nodes.shared)} shared centroids"
        for owner, nodes in zip(owners, state.nodes, strict=False)
    ]
    copies = detector.copies + detector.near_copies
    given, region = state.seen + detector.copies, preprocessor.region
    return {
        "kind": "detector",
        "images": describe(state.format.shape),
        "learned from": counted(given, "good image")
        + f" ({given - copies:,} distinct)" * bool(copies),
        "covariance": state.extractor.config.covariance,
        "backbone": backbone.name if backbone else "none",
        "alignment": preprocessor.aligner.kind,
        "region": "all" if region is None else f"{region.mean():.0%} of the image",
        "layers": ", ".join(state.layout.layers),
        "nodes": "; ".join(groups),
    }
