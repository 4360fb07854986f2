"""A family of motion tasks: something drifts, turns or grows, and the label says which way.

The last frame's place, angle and size are drawn without regard to the label, and the frame wraps
round its edges. So that frame alone tells nothing.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.ndimage import gaussian_filter, map_coordinates

Clips = tuple[np.ndarray, np.ndarray]
Pictures = Mapping[str, np.ndarray]  # grey images (n, h, w) in 0..1: digits, garments and photos
Sprites = tuple[np.ndarray, np.ndarray | None]  # shades and opacities; None fills the frame
Random = np.random.Generator

SPRITE = 28
RADIUS = 10  # a point this far from the centre turns or grows at the task's speed

# Each class's rates: down, right, turning and growing.
_DRIFTS = [(*step, 0, 0) for step in product((-1, 0, 1), repeat=2) if any(step)]
_TURNS, _GROWTHS = [(0, 0, -1, 0), (0, 0, 1, 0)], [(0, 0, 0, -1), (0, 0, 0, 1)]
MOTIONS: dict[str, Sequence[tuple[int, ...]]] = {
    "drift": _DRIFTS,
    "turn": _TURNS,
    "grow": _GROWTHS,
    "turn or grow": _TURNS + _GROWTHS,
    "any": _DRIFTS + _TURNS + _GROWTHS,
}


@dataclass(frozen=True)
class Task:
    thing: str  # a key of THINGS
    motion: str  # a key of MOTIONS
    speeds: tuple[float, float]  # each clip's is drawn from this range, in pixels a frame
    frames: int
    background: str | None = None  # a key of THINGS, which stands still
    noise: float = 0.0  # its standard deviation, where white is 1
    side: int = 28

    def __str__(self) -> str:
        speed = " to ".join(f"{speed:g}" for speed in dict.fromkeys(self.speeds))
        parts = [self.thing, self.motion, f"speed {speed}", f"{self.frames} frames"]
        parts += [f"on {self.background}"] * bool(self.background)
        parts += [f"noise {self.noise:g}"] * bool(self.noise)
        return ", ".join([*parts, f"{self.side} pixels"])

    def clips(self, pictures: Pictures, count: int, seed: int) -> Clips:
        rng = np.random.default_rng(seed)
        labels = rng.integers(len(MOTIONS[self.motion]), size=count)
        rates = np.array(MOTIONS[self.motion])[labels] * rng.uniform(*self.speeds, (count, 1))
        shades, opacities = THINGS[self.thing](pictures, count, rng)
        points = self._points(rates, rng, wrap=opacities is not None)
        if opacities is None:
            clips = _sampled(shades, points, "mirror")
        else:
            cover = _sampled(opacities, points, "constant")
            clips = _sampled(shades * opacities, points, "constant")
            clips += (1 - cover) * self._behind(pictures, count, rng)
        clips += self.noise * rng.standard_normal(clips.shape, np.float32)
        return clips.clip(0, 1), labels

    def _points(self, rates: np.ndarray, rng: Random, wrap: bool) -> np.ndarray:
        """Where each pixel (n, frames, side, side) lies in its sprite, as row + i·column."""
        count, middle = len(rates), (self.side - 1) / 2
        down, right, turning, growing = rates.T[:, :, None] * np.arange(1 - self.frames, 1)
        # Only a drifting thing may straddle the edge: the others keep their centre in view.
        reach = self.side / 2 if self.motion == "drift" else self.side / 5
        starts = middle + rng.uniform(-reach, reach, (2, count, 1))
        centres = np.stack([starts[0] + down, starts[1] + right])[..., None, None]
        offsets = np.indices((self.side, self.side))[:, None, None] - centres
        if wrap:
            offsets = (offsets + self.side / 2) % self.side - self.side / 2
        poses = (growing + 1j * turning) / RADIUS
        if self.motion != "drift":
            poses += rng.uniform(-0.2, 0.1, (count, 1)) + 2j * np.pi * rng.random((count, 1))
        return (offsets[0] + 1j * offsets[1]) * np.exp(-poses)[..., None, None]

    def _behind(self, pictures: Pictures, count: int, rng: Random) -> np.ndarray | float:
        if self.background is None:
            return 0.0
        scenes, _ = THINGS[self.background](pictures, count, rng)
        rows, columns = np.indices((self.side, self.side)) - (self.side - 1) / 2
        points = np.broadcast_to(rows + 1j * columns, (count, 1, self.side, self.side))
        return 0.7 * _sampled(scenes, points, "mirror")


def _sampled(images: np.ndarray, points: np.ndarray, mode: str) -> np.ndarray:
    """Each image at its points, which count from its middle."""
    points = points + (images.shape[1] - 1) / 2 + 1j * (images.shape[2] - 1) / 2
    return np.array(
        [
            map_coordinates(image, [spots.real, spots.imag], np.float32, order=1, mode=mode)
            for image, spots in zip(images, points, strict=True)
        ]
    )


def _drawn(name: str, ink: float | None) -> Callable[[Pictures, int, Random], Sprites]:
    """Pictures of a data set, opaque where they are at least as light as `ink`."""

    def sprites(pictures: Pictures, count: int, rng: Random) -> Sprites:
        images = rng.choice(pictures[name], count, replace=count > len(pictures[name]))
        if ink is None:
            return images, None
        return np.maximum(images, ink), np.minimum(images / ink, 1)

    return sprites


def _texture(count: int, rng: Random, blur: float, side: int = 64) -> np.ndarray:
    field = gaussian_filter(rng.standard_normal((count, side, side)), (0, blur, blur))
    return (0.5 + 0.22 * field / field.std()).clip(0, 1)


def _polygons(count: int, rng: Random) -> np.ndarray:
    """Opacities of regular polygons of three to six sides, with a soft edge."""
    rows, columns = np.indices((SPRITE, SPRITE)) - (SPRITE - 1) / 2
    sector = 2 * np.pi / rng.integers(3, 7, (count, 1, 1))
    angles = (np.arctan2(rows, columns) + rng.uniform(0, 7, (count, 1, 1))) % sector - sector / 2
    radii = rng.uniform(6, 11, (count, 1, 1)) * np.cos(sector / 2)
    return (radii - np.hypot(rows, columns) * np.cos(angles) + 0.5).clip(0, 1)


THINGS: dict[str, Callable[[Pictures, int, Random], Sprites]] = {
    "digits": _drawn("digits", 1.0),
    "garments": _drawn("garments", 0.1),
    "photos": _drawn("photos", None),
    "clouds": lambda _, count, rng: (_texture(count, rng, 2.0), None),
    "grain": lambda _, count, rng: (_texture(count, rng, 0.7), None),
    "dots": lambda _, count, rng: (1.0 * (_texture(count, rng, 1.0) > 0.85), None),
    "polygons": lambda _, count, rng: (rng.uniform(0.6, 1, (count, 1, 1)), _polygons(count, rng)),
    "patches": lambda _, count, rng: (_texture(count, rng, 1.2, SPRITE), _polygons(count, rng)),
}

SEARCHED = (
    Task("digits", "drift", (1, 1), 3),
    Task("digits", "turn or grow", (1, 2), 4, "clouds", 0.05),
    Task("patches", "drift", (4, 4), 4, "clouds", 0.05),
    Task("patches", "any", (1, 2), 6, noise=0.05),
    Task("clouds", "drift", (1, 4), 3, noise=0.1),
    Task("grain", "any", (1, 3), 4),
)
# Fixed before the search. None of their moving things, and no photograph, has a part in it.
HELD_OUT = (
    Task("garments", "drift", (1, 1), 4),
    Task("garments", "drift", (3, 3), 12, "photos", 0.1),
    Task("garments", "turn", (2, 2), 5, "grain"),
    Task("polygons", "drift", (1, 4), 3, "photos", 0.05),
    Task("polygons", "grow", (1, 1), 6, "clouds", 0.1),
    Task("photos", "drift", (2, 2), 8, noise=0.05, side=32),
    Task("photos", "turn or grow", (1, 2), 4, side=32),
    Task("dots", "any", (1, 2), 6, noise=0.05, side=40),
)
