"""What a detector makes of one image."""

import math
from dataclasses import dataclass, field

import numpy as np

from destin.detection.alignment import Pose
from destin.detection.grids import enlarged


@dataclass(frozen=True, eq=False)
class ScoredImage:
    """An image's anomaly map at the detector's resolution, and what led to it."""

    cells: np.ndarray  # (rows, columns) in the template's frame; its maximum is the score
    layers: dict[str, float] = field(default_factory=dict)  # each layer's own anomaly score
    pose: Pose = field(default_factory=Pose)
    shape: tuple[int, int] = (0, 0)  # the photograph's own height and width

    @property
    def score(self) -> float:
        return float(self.cells.max()) + 0.0  # never −0, as cells that are not inspected give

    @property
    def layer(self) -> str:
        """The layer that objects most."""
        return max(self.layers, key=self.layers.__getitem__, default="cells")

    @property
    def cell_side(self) -> float:
        """In the photograph's pixels."""
        return math.sqrt(math.prod(self.shape) / self.cells.size)

    @property
    def note(self) -> str | None:
        """Why the image could not be aligned, if so."""
        return self.pose.reason

    def anomaly_map(self, shape: tuple[int, int] | None = None) -> np.ndarray:
        """The map in the photograph's own pixels, or at another height and width."""
        if self.pose.is_identity:
            return enlarged(self.cells, *(shape or self.shape))
        return self.pose.to_photograph(self.cells, shape or self.shape)
