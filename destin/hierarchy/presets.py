"""The named designs. The scripts in `experiments/destin/hierarchy/` chose their settings."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from destin.checks import one_of, require
from destin.hierarchy.spec import Design, LayerSpec
from destin.hierarchy.temporal_presets import CLASSIC, VIDEO

# Both kinds of node get these settings, which were searched for on diagonal ones.
_PIXELS = LayerSpec(
    16, size=3, padding=1, centre=True, components=24, whitening=0.0, target="diagonal",
    ridge=0.3, temperature=0.15, grid=5,
)  # fmt: skip
_EDGES = LayerSpec(
    32, size=3, padding=1, centre=True, contrast=0.5, components=24, floor=0.3, sphere=True,
    target="diagonal", ridge=2.0, belief="triangle", temperature=0.25, grid=6, power=0.375,
)  # fmt: skip
_BELIEFS = LayerSpec(48, size=2, spacing=2, components=24, ridge=0.4, temperature=0.12, grid=4)

_COLOURS = LayerSpec(
    128, size=3, centre=True, components=16, floor=0.03, sphere=True, ridge=0.15,
    belief="triangle", temperature=0.1, pool=3, grid=4, power=0.5,
)  # fmt: skip
_PARTS = LayerSpec(
    1024, size=2, contrast=None, components=128, floor=0.3, sphere=True,
    belief="cosine", temperature=0.1, grid=4, power=0.5,
)  # fmt: skip

PRESETS = {
    "small": Design((_PIXELS, _BELIEFS), max_images=2000, landmarks=1000),
    "default": Design(
        (_EDGES, replace(_BELIEFS, centroids=160, components=16, ridge=1.5, grid=3, power=0.375)),
        max_images=4000,
        landmarks=2600,
    ),
    "large": Design(
        (
            replace(_COLOURS, padding=1, contrast=1.0, floor=0.3, ridge=0.5, grid=6, power=0.35),
            replace(_PARTS, centroids=512, components=256, power=0.35),
        ),
        max_images=10_000,
        landmarks=10_000,
        reduced=6000,
    ),
    "photo": Design(
        (_COLOURS, _PARTS),
        max_images=3000,
        landmarks=0,
        augment="mirror",
        max_side=48,
        reduced=8000,
    ),
    "classic": CLASSIC,
    "video": VIDEO,
}


def design_for(
    preset: str,
    layers: Sequence[LayerSpec | Mapping[str, Any]] | None,
    covariance: str,
    inverse: str,
    **overrides: int | str | None,
) -> Design:
    """A preset with the user's changes. An override of None keeps the preset's value."""
    require("preset", preset, one_of(PRESETS))
    changes: dict[str, Any] = {
        name: value for name, value in overrides.items() if value is not None
    }
    if layers is not None:
        changes["layers"] = layer_specs(layers)
    return replace(PRESETS[preset], covariance=covariance, inverse=inverse, **changes)


def layer_specs(layers: Any) -> tuple[LayerSpec, ...]:
    """A list of LayerSpec, or of dicts of their fields, as a tuple of LayerSpec."""
    try:
        return tuple(spec if isinstance(spec, LayerSpec) else LayerSpec(**spec) for spec in layers)
    except TypeError as error:
        raise ValueError(f"layers must list LayerSpec objects or their fields: {error}") from error
