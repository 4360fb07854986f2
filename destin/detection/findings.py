"""What a detector says about one photograph."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from destin.detection.regions import HALO, Region, find_regions, mask_of
from destin.detection.scored import ScoredImage


@dataclass(frozen=True, eq=False)
class Finding:
    """A verdict, and where the defects are in the photograph's own pixels.

    `anomaly_map` and `mask` are drawn each time they are read, so a list of findings is small.

    Attributes
    ----------
    score : The anomaly score, which is minus `score_samples`.
    threshold : The detector's, at the time.
    anomalous : Whether the score is above the threshold.
    regions : The defects, worst first. An anomalous image has one or more, and a normal one none.
    """

    score: float
    threshold: float
    anomalous: bool
    regions: list[Region]
    scored: ScoredImage = field(repr=False)

    @classmethod
    def of(cls, scored: ScoredImage, threshold: float, held_out: np.ndarray) -> "Finding":
        """`held_out` are the anomaly scores of good images."""
        if scored.score <= threshold:
            return cls(scored.score, threshold, False, [], scored)
        halo = 0 if scored.layer == "tiles" else HALO * scored.cell_side  # tiles are not blurred
        regions = find_regions(scored.anomaly_map(), threshold, float(np.median(held_out)), halo)
        return cls(scored.score, threshold, True, regions, scored)

    @property
    def anomaly_map(self) -> np.ndarray:
        """Each pixel's anomaly score, as float32 (height, width)."""
        return self.scored.anomaly_map()

    @property
    def mask(self) -> np.ndarray:
        """Booleans (height, width), true in the regions."""
        return mask_of(self.regions, self.scored.shape)

    @property
    def layer(self) -> str | None:
        """The layer of the hierarchy that objected, or None for a normal image."""
        return self.scored.layer if self.anomalous else None

    @property
    def note(self) -> str | None:
        """Why the image could not be aligned, if so."""
        return self.scored.note

    def to_dict(self) -> dict[str, Any]:
        """Plain JSON data, as `destin predict --json` and the server give it."""
        return {
            "label": "anomalous" if self.anomalous else "normal",
            "score": self.score,
            "threshold": self.threshold,
            "regions": [
                {"box": list(region.box), "area": region.area, "score": region.score}
                for region in self.regions
            ],
            "layer": self.layer,
            "note": self.note,
        }
