"""What a user must be told about a threshold and about the training images."""

from collections.abc import Sequence

from destin.data.text import counted, listing
from destin.detection.ledger import MOST_ROWS, images_needed
from destin.detection.model import Detector


def on_rate(detector: Detector, rate: float) -> list[str]:
    """What stands in the way of this rate of false alarms."""
    return _too_few(len(detector.fair_scores), rate) + _passed_over(detector, rate)


def _passed_over(detector: Detector, rate: float) -> list[str]:
    scores = detector.fair_scores
    above = int((scores > detector.threshold(rate)).sum())
    if not above or (share := (above + 1) / (len(scores) + 1)) <= rate + 1e-9:
        return []
    return [
        f"The threshold ignores {counted(above, 'training image')} far odder than the others. "
        f"If such images are good, expect {100 * share:.2g}% false alarms, not {100 * rate:.3g}%."
    ]


def _too_few(count: int, rate: float) -> list[str]:
    if count >= (needed := images_needed(rate)):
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
        f"Learned as good, but far odder than the others ({counted(len(names), 'image')}): "
        f"{listing(list(names), 10)}. If any is defective, train again without it."
    ]
