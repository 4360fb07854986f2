"""From a photograph to a description of each cell. It is measured once, on the first images."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from destin.backbones import Backbone
from destin.detection import beliefs, filters
from destin.detection.beliefs import Scale
from destin.detection.config import DetectorConfig
from destin.detection.filters import Grid
from destin.detection.grids import CELL, pooled
from destin.detection.preprocessing import View
from destin.pca import column_means, principal_components
from destin.threads import map_chunks

LEVELS = 4  # of the pyramid, each half as large as the last; the coarsest has a pixel for each cell
STRIDES = (2, 1, 1)  # of the nodes on the finest levels
PIXEL_BLUR = 0.45  # the standard deviation of a level's pixel, in its own pixels
SHADOW = 0.2  # below this share of an image's mean brightness, its logarithm flattens
DARKEST = 0.04  # an image is never brightened as if its mean were below this share of the usual
SAMPLED_CELLS = 16_384  # that fix the projections
TILE, TILE_MARGIN = 512, 2 * CELL  # in pixels of a large photograph's finer copy
LEAST_SPREAD = 0.02  # a block that varies less, such as the colours of grey parts, is not blown up

Blocks = list[np.ndarray]  # maps (channels, rows, columns) that each have a scale of their own


@dataclass(frozen=True)
class Projection:
    """Gives each block of features the same mean variance, and turns all onto principal axes.

    The turn changes nothing for a full covariance, and gives a diagonal one its best chance.
    """

    mean: np.ndarray  # (inputs,)
    matrix: np.ndarray  # (inputs, outputs)

    @classmethod
    def fit(cls, blocks: list[np.ndarray], components: int) -> "Projection":
        """From samples (n, channels) of each block."""
        spreads = [max(np.sqrt(block.var(axis=0).mean()), LEAST_SPREAD) for block in blocks]
        gains = 1 / np.repeat(spreads, [block.shape[1] for block in blocks])
        rows = np.hstack(blocks)
        mean = column_means(rows)
        axes = principal_components((rows - mean) * gains.astype(np.float32), components).axes.T
        axes = axes * np.sqrt(axes.shape[1] / len(axes))  # the few hold nearly all the variance
        return cls(mean, np.ascontiguousarray(gains[:, None] * axes, np.float32))

    def apply(self, blocks: Blocks) -> np.ndarray:
        maps = np.concatenate(blocks)
        rows = (maps.reshape(len(maps), -1).T - self.mean) @ self.matrix
        return rows.reshape(*maps.shape[1:], -1)


@dataclass(frozen=True)
class FeatureExtractor:
    """Gives groups of features, each for nodes of its own.

    The first holds all of the detector's own features. The second is the backbone's, or else holds
    those of the first that look at little more than their cell, which keeps the map sharp. A
    large photograph has a third: those same features and specks, on the finer cells of its tiles.
    """

    config: DetectorConfig
    black: float  # 0, unless the images have negative values
    usual: float  # the mean brightness above black
    scales: tuple[Scale, ...] = ()
    backbone: Backbone | None = None
    projections: tuple[Projection, ...] = ()

    @classmethod
    def fit(
        cls, views: Sequence[View], config: DetectorConfig, backbone: Backbone | None, seed: int
    ) -> tuple["FeatureExtractor", list[np.ndarray]]:
        """An extractor for such images, and a sample (n, p) of each of its groups of features."""
        count = len(views)
        tones = np.array([(view.image.min(), view.image.mean()) for view in views])
        black = min(float(tones[:, 0].min()), 0.0)
        extractor = cls(config, black, float(tones[:, 1].mean()) - black or 1.0, backbone=backbone)
        if config.beliefs:
            extractor = replace(extractor, scales=extractor._learned_scales(views, seed))

        def sample(index: np.ndarray) -> list[Blocks]:
            found = []
            for blocks in extractor._blocks(views[index[0]].image, views[index[0]].fine):
                order = np.random.default_rng([seed, *index]).permutation(blocks[0][0].size)
                found.append(
                    [b.reshape(len(b), -1).T[order[: SAMPLED_CELLS // count]] for b in blocks]
                )
            return found

        projections, samples = [], []
        for group in zip(*map_chunks(sample, count, 1), strict=True):
            blocks = [np.concatenate(parts) for parts in zip(*group, strict=True)]
            projections.append(Projection.fit(blocks, config.components))
            samples.append(projections[-1].apply([block.T for block in blocks]))
        return replace(extractor, projections=tuple(projections)), samples

    def features(self, view: View) -> list[np.ndarray]:
        """Each group's features (rows, columns, p) of one image."""
        groups = zip(self.projections, self._blocks(view.image, view.fine), strict=True)
        return [projection.apply(blocks) for projection, blocks in groups]

    def grids(self, grid: Grid, zoom: int) -> list[Grid]:
        """The rows and columns of each group."""
        whole = [grid] * (1 + bool(self.backbone or self.config.detail))
        return whole + [(zoom * grid[0], zoom * grid[1])] * (zoom > 1)

    def widths(self, channels: int, zoom: int) -> list[int | None]:
        """How many values describe a cell in each group before its projection, if that is known."""
        blank = np.zeros((2 * CELL, 2 * CELL, channels), np.float32)
        wide, near = (sum(map(len, blocks)) for blocks in self._own(blank, (2, 2)))
        second = [None] if self.backbone else [near] * self.config.detail
        return [wide + near, *second] + [near + 2 * (LEVELS - 1)] * (zoom > 1)

    def _learned_scales(self, views: Sequence[View], seed: int) -> tuple[Scale, ...]:
        rng, count = np.random.default_rng(seed), beliefs.SAMPLES // len(views)
        patches: list[list[np.ndarray]] = [[] for _ in STRIDES]
        for view in views:
            levels = _pyramid(self._toned(view.image).mean(axis=0))
            for found, plane, stride in zip(patches, levels, STRIDES, strict=False):
                found.append(beliefs.sample(plane, stride, count, rng))
        return tuple(
            Scale.learned(np.hstack(found), stride, self.config.covariance, seed)
            for found, stride in zip(patches, STRIDES, strict=True)
        )

    def _blocks(self, image: np.ndarray, fine: np.ndarray | None) -> list[Blocks]:
        grid = image.shape[0] // CELL, image.shape[1] // CELL
        wide, detail = (self._in_context(blocks, grid) for blocks in self._own(image, grid))
        groups = [wide + detail]
        if self.backbone:
            maps = self.backbone.maps(image, self.config.token_scale)
            groups.append(self._in_context(maps, grid))
        elif self.config.detail:
            groups.append(detail)
        return groups if fine is None else [*groups, self._tiled(fine)]

    def _in_context(self, blocks: Blocks, grid: Grid) -> Blocks:
        return [pooled(block, *grid, self.config.context) for block in blocks]

    def _own(self, image: np.ndarray, grid: Grid) -> tuple[Blocks, Blocks]:
        """The features that look far beyond their cell, and those that do not."""
        logs = self._toned(image)
        levels = _pyramid(logs.mean(axis=0))
        wide = [s.beliefs(plane, grid) for s, plane in zip(self.scales, levels, strict=False)]
        if self.config.filters:
            wide += [filters.lines(plane, grid) for plane in levels]
        return self._compressed(wide), self._near(logs, levels, grid)

    def _near(self, logs: np.ndarray, levels: list[np.ndarray], grid: Grid) -> Blocks:
        means, near = [pooled(levels[0], *grid)[None]], []
        if self.config.filters:
            edges = [filters.edges(plane, grid) for plane in levels[:-1]]
            near.append(np.concatenate([filters.grain(levels[0], grid), *edges]))
        if len(logs) > 1:
            colours = pooled(logs, len(levels[1]), levels[1].shape[1], PIXEL_BLUR) - levels[1]
            means.append(pooled(colours, *grid))
            near.append(filters.tints(colours, grid))
        return means + self._compressed(near)

    def _tiled(self, fine: np.ndarray) -> Blocks:
        """The near features of a large image, from tiles that overlap so that no seam shows."""
        margins = [(0, 0), (TILE_MARGIN,) * 2, (TILE_MARGIN,) * 2]
        logs, side = np.pad(self._toned(fine), margins, "symmetric"), TILE + 2 * TILE_MARGIN
        inner = slice(TILE_MARGIN // CELL, -TILE_MARGIN // CELL)

        def blocks(top: int, left: int) -> Blocks:
            tile = np.ascontiguousarray(logs[:, top : top + side, left : left + side])
            grid = tile.shape[1] // CELL, tile.shape[2] // CELL
            levels = _pyramid(tile.mean(axis=0))
            near = self._in_context(self._near(tile, levels, grid), grid)
            dots = np.concatenate([filters.specks(plane, grid) for plane in levels[:-1]])
            return [block[:, inner, inner] for block in (*near, dots)]

        tops, lefts = (range(0, length, TILE) for length in fine.shape[:2])
        tiles = [[blocks(top, left) for left in lefts] for top in tops]
        return [
            np.block([[one[k] for one in row] for row in tiles]) for k in range(len(tiles[0][0]))
        ]

    def _compressed(self, energies: Blocks) -> Blocks:
        """The offset keeps rounding errors on blank ground from being raised to the power too."""
        return [(energy + np.float32(1e-4)) ** np.float32(self.config.power) for energy in energies]

    def _toned(self, image: np.ndarray) -> np.ndarray:
        """Log brightness (channels, height, width) over the image's mean: free of the exposure."""
        planes = np.maximum(image.transpose(2, 0, 1) - np.float32(self.black), 0, order="C")
        planes *= np.float32(1 / max(float(planes.mean()), DARKEST * self.usual))
        planes += np.float32(SHADOW)
        return np.log(planes, out=planes)


def _pyramid(plane: np.ndarray) -> list[np.ndarray]:
    height, width = plane.shape
    return [plane] + [pooled(plane, height >> n, width >> n, PIXEL_BLUR) for n in range(1, LEVELS)]
