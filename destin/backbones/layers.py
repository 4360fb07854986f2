"""Find the middle layers of any network, from the shapes of what its modules give for one image."""

import math

import torch

from destin.backbones.hooks import Outputs, Size

STRIDES = (4, 8, 16)  # of a convolutional network's maps; deeper ones know too much of ImageNet
EXTRA_TOKENS = 8  # a class token and registers may stand before the patches


def numbered(seen: Outputs) -> Outputs:
    """The outputs of the numbered modules that give tokens: a transformer's blocks."""
    return {name: x for name, x in seen.items() if x.ndim == 3 and name[-1:].isdigit()}


def blocks(seen: Outputs, grid: Size) -> list[str]:
    """All blocks of a transformer that keeps this grid of patches, or none for another network."""
    stacks: dict[str, list[str]] = {}
    for name, output in numbered(seen).items():
        if 0 <= output.shape[1] - math.prod(grid) <= EXTRA_TOKENS:
            stacks.setdefault(name.rstrip("0123456789"), []).append(name)
    return min(stacks.values(), key=lambda names: (names[0].count("."), -len(names)), default=[])


def token_stages(seen: Outputs, size: Size) -> dict[str, Size]:
    """For a transformer that merges its patches, as Swin does: each stage's last block and grid."""
    last = {}
    for stride in (2, *STRIDES, 32):
        grid = -(-size[0] // stride), -(-size[1] // stride)
        for name, output in numbered(seen).items():
            if output.shape[:2] == (1, math.prod(grid)):
                last[stride] = name, grid
    return dict(last[s] for s in STRIDES if s in last) if len(set(last.values())) > 1 else {}


def stages(seen: Outputs, size: Size) -> list[str]:
    """For each of `STRIDES`, the last whole stage whose output has it; or else the last map."""
    strides = {
        name: stride_of(output.shape[2:], size) or stride_of(output.shape[1:3], size)
        for name, output in seen.items()
        if output.ndim == 4
    }
    last = []
    for stride in STRIDES:
        # A part of the next stage may still have this stride, but it lies deeper than a stage.
        names = [name for name, own in strides.items() if own == stride]
        deeper = [name for name, own in strides.items() if own == 2 * stride]
        depth = max(min((name.count(".") for name in part), default=0) for part in (names, deeper))
        last += [name for name in names if name.count(".") <= depth][-1:]
    return last or [name for name, stride in strides.items() if stride][-1:]


def stride_of(sides: torch.Size, size: Size) -> int:
    """The power of two by which a map of these sides is smaller than the image, or else 0."""
    for stride in (1, 2, 4, 8, 16, 32):
        pairs = zip(sides, size, strict=True)
        if all(abs(side * stride / whole - 1) < 0.25 for side, whole in pairs):
            return stride
    return 0
