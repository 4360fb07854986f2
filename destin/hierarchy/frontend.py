"""What happens to a patch before a node sees it. It is fitted once, to the first images.

Afterwards the patches have a total variance of one. That is why a layer's ridge and gains are
plain shares that hold for any data set.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from destin.hierarchy.beliefs import raised
from destin.hierarchy.spec import LayerSpec
from destin.pca import column_means, principal_components

BLANK = 0.01  # patches with less than this share of the typical norm are not learned from
FAINT = 0.05  # beliefs fade out below this share
NORM_POWER = 0.3  # and otherwise grow with this power of the norm
SPHERE_SLACK = 0.1  # added to a whitened patch's length before dividing, so that noise stays short


def output_width(spec: LayerSpec, patch_width: int) -> int:
    if spec.components is None:
        return patch_width
    return max(min(spec.components, patch_width - spec.centre), 1)


@dataclass(frozen=True)
class FrontEnd:
    """Contrast normalisation, then a linear map whose rows are orthogonal, then `spec.sphere`."""

    spec: LayerSpec
    typical_norm: float
    gains: np.ndarray  # (outputs,)
    axes: np.ndarray | None  # (outputs, inputs), or None for the raw coordinates
    mean: np.ndarray | None = None  # (outputs,) of the mapped patches, with `spec.sphere`

    @classmethod
    def fit(cls, spec: LayerSpec, patches: np.ndarray) -> "FrontEnd":
        """Fit to raw patches (inputs, n)."""
        centred = patches - patches.mean(axis=0) if spec.centre else patches
        typical = float(np.sqrt(np.square(centred, dtype=np.float64).sum(axis=0).mean())) or 1.0
        unit_gains = np.ones(len(patches), np.float32)
        values, norms = cls(spec, typical, unit_gains, None).apply(patches.copy())
        rows = values.T[norms > BLANK] if (norms > BLANK).any() else values.T
        if spec.components is None:
            axes, variances = None, rows.var(axis=0, dtype=np.float64)
        else:
            count = output_width(spec, len(patches))
            axes, variances = principal_components(rows - column_means(rows), count)
        if (
            variances.sum() < 1e-12 * np.square(rows, dtype=np.float64).mean()
            or not variances.any()
        ):
            variances = np.ones_like(variances)  # the patches are all alike: there is no scale
        gains = (variances / variances.mean() + spec.floor) ** (-spec.whitening / 2)
        gains /= np.sqrt(gains**2 @ variances)
        mean = None
        if spec.sphere:
            middle = rows.mean(axis=0, dtype=np.float64)
            mean = (gains * (middle if axes is None else axes @ middle)).astype(np.float32)
        return cls(spec, typical, gains.astype(np.float32), axes, mean)

    def apply(self, patches: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Node inputs, and each patch's norm relative to the typical one. Overwrites `patches`."""
        values, norms = self._mapped(patches)
        if self.mean is not None:
            values -= self.mean[:, None]
            norms = np.sqrt(np.einsum("ij,ij->j", values, values))
            values *= 1 / (norms + np.float32(SPHERE_SLACK))
        return values, norms

    def _mapped(self, patches: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if self.spec.centre:
            patches -= patches.mean(axis=0)
        patches *= np.float32(1 / self.typical_norm)
        if self.spec.contrast is None:
            norms = np.ones(patches.shape[1], np.float32)
        else:
            norms = np.sqrt(np.einsum("ij,ij->j", patches, patches))
            patches *= 1 / (norms + np.float32(self.spec.contrast))
        if self.axes is None:
            patches *= self.gains[:, None]
            return patches, norms
        return self._matrix @ patches, norms

    @cached_property
    def _matrix(self) -> np.ndarray:
        return self.axes * self.gains[:, None]

    @property
    def log_volume(self) -> float:
        """Add this to a log-density of outputs to get that of the normalised patches."""
        return float(np.log(self.gains, dtype=np.float64).sum())


def belief_weights(norms: np.ndarray) -> np.ndarray:
    """How much the beliefs about patches of these relative norms count."""
    return raised(norms, 1 + NORM_POWER) / (norms + np.float32(FAINT))
