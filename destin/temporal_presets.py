"""The designs with feedback through time."""

from dataclasses import replace

from destin.spec import Design, LayerSpec


def _quadtree() -> tuple[LayerSpec, ...]:
    node = LayerSpec(
        25, size=2, stride=2, shared=False, contrast=None, components=None, whitening=0.0,
        belief="inverse-distance", memory=0.1, feedback=0.1, pool=1, grid=None, power=1.0,
    )  # fmt: skip
    return (
        replace(node, size=4, stride=4),
        replace(node, centroids=16),
        replace(node, centroids=12),
        replace(node, centroids=10, feedback=0.0),
    )


def _recurrent() -> tuple[LayerSpec, ...]:
    return (
        LayerSpec(48, size=6, stride=2, components=16, memory=1.0, feedback=0.1, grid=2),
        LayerSpec(48, size=2, components=24, memory=1.0, grid=2),
    )


_RING = ((0, 0), (0, 1), (1, 1), (1, 0), (0, -1), (-1, -1))
CLASSIC = Design(_quadtree(), 3000, 2000, canvas=32, scan=_RING, sampled=(2, 5))
VIDEO = Design(_recurrent(), max_images=3000, landmarks=1000, clips=True)
