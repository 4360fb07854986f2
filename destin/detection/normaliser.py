"""From Mahalanobis distances to an anomaly map, by what good images gave while held out.

Distances mean different things in different places: they vary little on a plain face, and much
along a ragged edge. So each is measured in standard deviations of the held-out distances at its own
position. That also makes the kinds of node comparable, so no choice between them is needed. Each
layer's score is then brought to the scale of the cells' scores, and the highest one counts.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from destin.detection import parents
from destin.detection.grids import pooled

SMOOTHING = 0.7  # cells over which a position's mean and spread are averaged
PRIOR_IMAGES = 4  # the weight of the whole map's variance in that of one position
WINSORISED = 0.03  # the highest distances at a position may be defects that screening missed
LEAST_SPREAD = 0.01  # images that are all alike have none
NEAREST = 0.05  # added to a parent's distance before its logarithm is taken
MOST_LEVEL = 0.4  # how far the distances of a whole image may rise without counting
LEVEL_CELLS = 1000  # and less with fewer cells, since one defect may then raise them all
DISCOUNT = 3.0  # a change of level also moves all beliefs, so parents are forgiven that much more
SKEWED = 1.162  # (E max(z, 0)³)^(-2/3) for a standard normal z
MAD_SCALE = 1.4826  # its standard deviation over its median absolute deviation
FEWEST_FOR_LAYERS = 8  # with fewer held-out images, parents do not vote
MARGIN = 1.0  # in spreads of its scores: a layer must object this much more than the cells
LEAST_SCORE_SPREAD = 0.25


class MapLayout(NamedTuple):
    """How many of an image's maps of distances belong to each layer, and how they are read."""

    layers: dict[str, int]  # "cells" comes first
    relative: bool
    levelled: tuple[bool, ...]  # for each map, whether its image's level is taken out

    @property
    def counts(self) -> list[int]:
        return list(self.layers.values())


@dataclass(frozen=True)
class ScoreNormaliser:
    """The usual `level` (maps,), and `mean` and `spread` (maps, rows, columns), of good images.

    Noise and focus raise all distances of the detector's own features together. That level is taken
    out, up to a limit beyond which the image is anomalous all over.
    """

    layout: MapLayout
    level: np.ndarray
    mean: np.ndarray
    spread: np.ndarray

    @classmethod
    def of(cls, layout: MapLayout, distances: np.ndarray, weights: np.ndarray) -> "ScoreNormaliser":
        """From held-out distances (n, maps, rows, columns), and each cell's weight in each row."""
        level = np.median(_levels(distances), axis=0)
        values = _levelled(layout, distances, level)
        if rank := int(WINSORISED * len(values)) * layout.relative:
            np.minimum(values, np.partition(values, -rank - 1, axis=0)[-rank - 1], out=values)
        shares = weights[:, None].astype(np.float32) + np.float32(1e-3)
        shares /= shares.sum(axis=0)
        mean = _smoothed((shares * values).sum(axis=0))
        values -= mean
        variance = _smoothed((shares * values * values).sum(axis=0))
        if layout.relative:  # where good images have a long tail, an alarm needs more
            np.maximum(values, 0, out=values)
            upper = _smoothed((shares * values * values * values).sum(axis=0)) ** (2 / 3)
            variance = np.maximum(variance, SKEWED * upper)
        overall, count = variance.mean(axis=(1, 2), keepdims=True), len(distances)
        variance = (count * variance + PRIOR_IMAGES * overall) / (count + PRIOR_IMAGES)
        return cls(layout, level, mean, np.sqrt(variance + np.float32(LEAST_SPREAD**2)))

    @classmethod
    def robust(cls, layout: MapLayout, distances: np.ndarray) -> "ScoreNormaliser":
        """From medians, which defects cannot move even if many lie in one place."""
        level = np.median(_levels(distances), axis=0)
        values = _levelled(layout, distances, level)
        median = np.median(values, axis=0)
        spread = _smoothed(MAD_SCALE * np.median(abs(values - median), axis=0))
        return cls(layout, level, median, np.hypot(spread, np.float32(LEAST_SPREAD)))

    def layer_maps(self, distances: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Each layer's anomaly map (..., layers, rows, columns), in standard deviations.

        The signed squares of a layer's maps are averaged, so one clear alarm is not talked down.
        """
        deviations = (_levelled(self.layout, distances, self.level) - self.mean) / self.spread
        parts = np.split(deviations * abs(deviations), np.cumsum(self.layout.counts)[:-1], axis=-3)
        squares = np.stack([part.mean(axis=-3) for part in parts], axis=-3)
        return np.copysign(np.sqrt(abs(squares)), squares) * weights[..., None, :, :]


@dataclass(frozen=True)
class LayerScales:
    """offset + gain × the peak of a layer's map is its score on the cells' scale."""

    offsets: np.ndarray
    gains: np.ndarray

    @classmethod
    def of(cls, layout: MapLayout, peaks: np.ndarray) -> "LayerScales":
        """From the held-out peaks (n, layers) of distinct good images."""
        if len(peaks) < FEWEST_FOR_LAYERS:
            votes = np.array([name not in parents.LAYERS for name in layout.layers], float)
            return cls(0 * votes, votes)
        low, median, high = np.quantile(peaks, [0.16, 0.5, 0.84], axis=0)
        spreads = np.maximum((high - low) / 2, LEAST_SCORE_SPREAD)
        margins = MARGIN * (np.arange(len(spreads)) > 0)
        gains = spreads[0] / spreads
        return cls(median[0] - gains * median - margins * spreads[0], gains)

    def scores(self, peaks: np.ndarray) -> np.ndarray:
        return self.offsets + self.gains * peaks


def combined(layout: MapLayout, maps: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """One map whose peak is the highest of the layers' scores.

    A parent cannot say where in its block the fault lies, so the cells share out its score.
    """
    result = maps[0]
    for name, own, score in list(zip(layout.layers, maps, scores, strict=True))[1:]:
        shape = np.maximum(own, 0) + np.float32(1e-6)
        if name in parents.LAYERS:
            shape = shape * (np.maximum(maps[0], 0) + np.float32(1e-3))
        if score > min(maps[0].max(), 0):
            result = np.maximum(result, np.float32(score) * (shape / shape.max()))
    return result


def _levels(distances: np.ndarray) -> np.ndarray:
    return np.median(distances.reshape(*distances.shape[:-2], -1)[..., ::3].astype("f"), axis=-1)


def _levelled(layout: MapLayout, distances: np.ndarray, usual: np.ndarray) -> np.ndarray:
    """The distances less their image's rise in level. Parents' become logarithms."""
    values = distances.astype(np.float32)
    if not layout.relative:
        return values
    most = MOST_LEVEL * min(values.shape[-2] * values.shape[-1] / LEVEL_CELLS, 1)
    rise = (_levels(values) - usual).clip(-most, most) * layout.levelled
    values -= rise[..., None, None]
    above = values[..., len(usual) - sum(name in parents.LAYERS for name in layout.layers) :, :, :]
    change = abs(rise.sum(axis=-1) / sum(layout.levelled))
    above[:] = np.log(above + np.float32(NEAREST)) - DISCOUNT * change[..., None, None, None]
    return values


def _smoothed(maps: np.ndarray) -> np.ndarray:
    return pooled(maps, maps.shape[1], maps.shape[2], SMOOTHING)
