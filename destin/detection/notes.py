"""What a user must be told about a threshold and about the training images."""

from collections.abc import Sequence

from destin.data.text import counted, listing
from destin.detection.ledger import MOST_ROWS, images_needed
from destin.detection.model import Detector


def on_rate(detector: Detector, rate: float) -> list[str]:
    """A note if there are too few held-out scores for this rate of false alarms."""
    count, needed = len(detector.fair_scores), images_needed(rate)
    if count >= needed:
        return []
    remedy = "add good images" if needed <= MOST_ROWS else f"at most {MOST_ROWS:,} scores are kept"
    return [
        f"Too few good images for a false alarm rate of {100 * rate:.3g}%: it needs {needed:,} "
        f"held-out scores, and there are {count:,}. The threshold is the highest of them, so "
        f"expect up to {100 / (count + 1):.2g}% ({remedy})."
    ]


def on_suspects(names: Sequence[str]) -> list[str]:
    if not names:
        return []
    return [
        f"Learned as good, but far odder than the others ({counted(len(names), 'image')}): "
        f"{listing(list(names), 10)}. If any is defective, train again without it."
    ]
