"""The maps of a network's middle layers, which describe each place in an image."""

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import torch

from destin.backbones import hooks, layers
from destin.backbones.hooks import Outputs, Size
from destin.backbones.preprocessing import Preprocessing

DEPTHS = (1 / 4, 3 / 4)  # a transformer's map is the mean of its blocks between these: 3 to 9 of 12


class Taps:
    """The layers that serve as features, for images of one height and width.

    A plain transformer's image is first enlarged by `scale`, since its patches are coarse.
    """

    def __init__(
        self, network: Any, name: str, preprocessing: Preprocessing, shape: Size, scale: float = 1
    ) -> None:
        self._preprocessing, network = preprocessing, hooks.image_tower(network)
        self._patch = hooks.patch_side(network)
        seen = self._find(network, name, shape)
        if self.is_transformer and scale != 1:
            with suppress(ValueError):  # a network of a fixed size keeps the one that it took
                larger = round(shape[0] * scale), round(shape[1] * scale)
                seen = self._find(network, name, larger)
        tokens = list(layers.numbered(seen))
        if not self._grids or not self._reads_places(tokens):
            raise ValueError(
                f"the backbone {name} has no blocks that give a map of the image; use a "
                "convolutional network, or a transformer such as facebook/dinov2-small"
            )

    def __call__(self, image: np.ndarray) -> list[np.ndarray]:
        """Maps (channels, rows, columns) of one image (height, width, channels)."""
        seen = self._run(self._prepared(image), list(self._grids))
        maps = [self._as_map(seen[name][0], grid).numpy() for name, grid in self._grids.items()]
        if not all(np.isfinite(values).all() for values in maps):
            raise ValueError("the backbone gives NaN or infinity; check its weights")
        return [np.mean(maps, axis=0)] if self.is_transformer else maps

    def _find(self, network: Any, name: str, shape: Size) -> Outputs:
        """Choose the size and the layers. Those that give tokens get their grid."""
        size = self._in_patches(shape)
        self._network, seen = hooks.at_size(network, size, name)
        grid = size[0] // self._patch, size[1] // self._patch
        stages = layers.token_stages(seen, size)
        blocks = [] if stages else layers.blocks(seen, grid)
        first, last = (max(round(depth * len(blocks)), 1) for depth in DEPTHS)
        chosen = blocks[first - 1 : last] or layers.stages(seen, size)
        self._size, self._grids = size, stages or dict.fromkeys(chosen, grid)
        self.is_transformer = bool(blocks)
        return seen

    def _in_patches(self, shape: Size) -> Size:
        rows, columns = (max(round(side / self._patch), 1) for side in shape)
        return self._patch * rows, self._patch * columns

    def _reads_places(self, tokens: list[str]) -> bool:
        """False if only the cutting of patches was found, or if the tokens are out of order."""
        name, (rows, columns) = next(iter(self._grids.items()))
        if name not in tokens:
            return len(self._grids) > 1 or not tokens
        stack = name.rstrip("0123456789")
        name = next(block for block in tokens if block.rstrip("0123456789") == stack)
        row, column, side = rows // 4, 2 * columns // 3, -(-self._size[0] // rows)
        batch = torch.zeros(2, 3, *self._size)
        spot = batch[1, :, row * side :, column * side :][:, :side, :side]
        spot += 2 * torch.randn(spot.shape, generator=torch.Generator().manual_seed(0))
        plain, marked = self._run(batch, [name])[name][:, -rows * columns :]
        found = divmod(int((marked - plain).norm(dim=1).argmax()), columns)
        return max(abs(found[0] - row), abs(found[1] - column)) <= 1

    def _run(self, batch: torch.Tensor, names: Sequence[str] | None) -> Outputs:
        return hooks.outputs(self._network, lambda: hooks.forward(self._network, batch), names)

    def _prepared(self, image: np.ndarray) -> torch.Tensor:
        batch = torch.from_numpy(self._preprocessing.standardised(image[None]))
        if self._size == image.shape[:2]:
            return batch
        return torch.nn.functional.interpolate(batch, self._size, mode="bilinear", antialias=True)

    def _as_map(self, output: torch.Tensor, grid: Size) -> torch.Tensor:
        if output.ndim == 2:  # tokens, of which the first may stand for the whole image
            tokens = torch.nn.functional.layer_norm(output, output.shape[1:])
            return tokens[-math.prod(grid) :].T.reshape(-1, *grid)
        return output if layers.stride_of(output.shape[1:], self._size) else output.permute(2, 0, 1)


class FormerTaps(Taps):
    """The maps of detectors that were saved without their backbone's preprocessing.

    Only timm's mean and spread are heeded, a network of a fixed size gets a stretched image, and
    a transformer gives two maps: after one and two thirds of its blocks.
    """

    is_transformer = False

    def __init__(self, network: Any, name: str, shape: Size) -> None:
        config = getattr(network, "pretrained_cfg", None) or {}
        self._network, self._patch = network, hooks.patch_side(network)
        self._preprocessing, failure = Preprocessing.of_timm(config), None
        for size in (self._in_patches(shape), self._preprocessing.crop):
            self._size = size
            try:
                seen = self._run(torch.zeros(1, 3, *self._size), None)
                break
            except Exception as error:
                failure = failure or error
        else:
            raise ValueError(f"the backbone {name} fails on a colour image: {failure}") from failure
        grid = self._size[0] // self._patch, self._size[1] // self._patch
        blocks = layers.blocks(seen, grid)
        chosen = [blocks[round(n * len(blocks) / 3) - 1] for n in (1, 2) if len(blocks) >= 3]
        self._grids = dict.fromkeys(chosen or layers.stages(seen, self._size), grid)

    def _run(self, batch: torch.Tensor, names: Sequence[str] | None) -> Outputs:
        return hooks.outputs(self._network, lambda: self._network(batch), names)
