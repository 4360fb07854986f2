"""The named designs. `experiments/search.py` is how their settings were chosen."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from destin.spec import Design, LayerSpec, one_of, require
from destin.temporal_presets import CLASSIC, VIDEO


def _two_layers(
    first: int, second: int, grids: tuple[int, int], components: int
) -> tuple[LayerSpec, ...]:
    return (
        LayerSpec(
            first,
            size=4,
            padding=1,
            centre=True,
            contrast=0.1,
            components=24,
            ridge=0.03,
            grid=grids[0],
        ),
        LayerSpec(
            second, size=2, spacing=2, components=components, temperature=0.12, grid=grids[1]
        ),
    )


PRESETS = {
    "small": Design(_two_layers(16, 48, (5, 4), 24), max_images=2000, landmarks=1000),
    "default": Design(_two_layers(32, 128, (6, 4), 32), max_images=10_000, landmarks=3000),
    "large": Design(_two_layers(64, 256, (6, 4), 48), max_images=20_000, landmarks=8000),
    "classic": CLASSIC,
    "video": VIDEO,
}


def design_for(
    preset: str,
    layers: Sequence[LayerSpec | Mapping[str, Any]] | None,
    covariance: str,
    inverse: str,
    **overrides: int | None,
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
