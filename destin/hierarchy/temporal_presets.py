"""The designs with memory. docs/results/time.md has the measurements behind their settings."""

from dataclasses import replace

from destin.hierarchy.spec import Design, LayerSpec

_NODE = LayerSpec(
    25,
    size=2,
    stride=2,
    shared=False,
    contrast=None,
    components=None,
    whitening=0.0,
    belief="inverse-distance",
    memory=0.1,
    feedback=0.1,
    pool=1,
    grid=None,
    power=0.5,
)

CLASSIC = Design(
    (
        replace(_NODE, size=4, stride=4),
        replace(_NODE, centroids=16),
        replace(_NODE, centroids=12),
        replace(_NODE, centroids=10, feedback=0.0),
    ),
    max_images=4000,
    landmarks=4000,
    canvas=32,
    scan=((-2, -2), (-1, -1), (0, 0), (1, 1)),
    sampled=(1, 3),  # half a patch apart, so that the two views cut the image differently
)

_CHANGES = LayerSpec(
    64, size=8, stride=3, padding=2, components=32, ridge=0.1, temperature=0.1, memory=10.0, lags=2,
    grid=2, power=0.5,
)  # fmt: skip
_FLOWS = LayerSpec(64, size=2, components=24, ridge=0.4, temperature=0.12, grid=1, power=0.5)

VIDEO = Design((_CHANGES, _FLOWS), max_images=1000, landmarks=500, clips=True)
