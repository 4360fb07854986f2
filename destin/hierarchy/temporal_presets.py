"""The designs with feedback through time. docs/guides/time.md tells how their settings were chosen."""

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

VIDEO = Design(
    (
        LayerSpec(
            24, size=6, stride=3, components=12, temperature=0.1, memory=2.0, feedback=0.1, grid=2
        ),
        LayerSpec(24, size=2, components=16, temperature=0.1, memory=2.0, grid=2),
    ),
    max_images=2000,
    landmarks=500,
    clips=True,
)
