"""What a detector makes of one image."""

from dataclasses import dataclass, field

import numpy as np

from destin.detection.grids import enlarged


@dataclass(frozen=True, eq=False)
class ScoredImage:
    """An image's anomaly map at the detector's resolution, and what led to it."""

    cells: np.ndarray  # (rows, columns) over the whole photograph; its maximum is the score
    layers: dict[str, float] = field(default_factory=dict)  # each layer's own anomaly score
    note: str | None = None  # why the image could not be aligned
    shape: tuple[int, int] = (0, 0)  # the photograph's own height and width

    @property
    def score(self) -> float:
        return float(self.cells.max())

    @property
    def layer(self) -> str:
        """The layer that objects most."""
        return max(self.layers, key=self.layers.__getitem__, default="cells")

    def anomaly_map(self, shape: tuple[int, int] | None = None) -> np.ndarray:
        """The map in the photograph's own pixels, or at another height and width."""
        return enlarged(self.cells, *(shape or self.shape))
