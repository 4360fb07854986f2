"""A generated set of gaskets in MVTec AD's layout, so that a first run needs no data."""

import io
from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np
from PIL import Image
from scipy.ndimage import gaussian_filter

from destin.data.files.entries import Entry

NAME = "gaskets"
_SIDE = 256
_TRAINING, _GOOD_TESTS, _EACH_DEFECT = 120, 40, 10
_INNER, _BOLTS, _OUTER, _HOLE = 58, 84, 110, 10  # radii in pixels
_COPPER, _BELT = np.array([0.80, 0.55, 0.38]), np.array([0.16, 0.19, 0.22])

# Pixel places are complex numbers about the gasket's centre. A defect gives the pixels that it
# covers, from the places relative to a random point of the ring, turned by a random angle.
_DEFECTS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "scratch": lambda z: (abs(z.imag - 0.01 * z.real**2) < 1) & (abs(z.real) < 20),
    "stain": lambda z: abs(z.real + 1.5j * z.imag) < 15 + 2 * np.cos(3 * np.angle(z)),
    "chip": lambda z: abs(z.real) + abs(z.imag) < 9,
    "undrilled": lambda z: abs(z) < _HOLE,
}
_SHADES = {"scratch": 1.2, "stain": 0.87}


def entries() -> list[Entry]:
    """The files of the set. Each is drawn when it is opened."""
    folders = [("train", "good", _TRAINING), ("test", "good", _GOOD_TESTS)]
    folders += [("test", kind, _EACH_DEFECT) for kind in _DEFECTS]
    found: dict[tuple[str, ...], partial[io.BufferedReader]] = {}
    for place, (split, kind, count) in enumerate(folders):
        for index in range(count):
            opener = partial(_opened, (place, index), kind)
            found[split, kind, f"{index:03}.png"] = partial(opener, 0)
            if kind in _DEFECTS:
                found["ground_truth", kind, f"{index:03}_mask.png"] = partial(opener, 1)
    return [Entry(parts, "/".join((NAME, *parts)), opener) for parts, opener in found.items()]


def _opened(seed: tuple[int, int], kind: str, which: int) -> io.BufferedReader:
    buffer = io.BytesIO()
    Image.fromarray(_gasket(seed, kind)[which]).save(buffer, "png", compress_level=0)
    buffer.seek(0)
    return io.BufferedReader(buffer)


@lru_cache(maxsize=1)
def _gasket(seed: tuple[int, int], kind: str) -> tuple[np.ndarray, np.ndarray]:
    """A photograph and its mask. Good gaskets differ in place, angle, grain and lighting."""
    rng = np.random.default_rng(seed)
    rows, columns = np.indices((_SIDE, _SIDE), np.float32) - _SIDE / 2
    z = (columns + 1j * rows + complex(*rng.uniform(-2, 2, 2))) * _turn(rng.uniform(-0.01, 0.01))
    radius = abs(z)
    bolts = [_BOLTS * _turn(index / 6) for index in range(6)]
    metal = (radius > _INNER) & (radius < _OUTER)
    metal &= np.min([abs(z - bolt) for bolt in bolts], axis=0) > _HOLE
    grain = gaussian_filter(rng.standard_normal(z.shape, np.float32), (0.6, 3))
    light = 0.9 + 0.16 * grain + 0.08 * (z / _OUTER * _turn(rng.random())).real
    mask = np.zeros_like(metal)
    if kind in _DEFECTS:
        between = _turn((rng.integers(6) + rng.uniform(0.3, 0.7)) / 6)
        place = {"chip": _OUTER * between, "undrilled": bolts[rng.integers(6)]}
        mask = _DEFECTS[kind]((z - place.get(kind, _BOLTS * between)) * _turn(rng.random()))
        mask &= ~metal if kind == "undrilled" else metal
        light[mask] *= _SHADES.get(kind, 1)
        metal ^= mask & (kind not in _SHADES)
    cover = gaussian_filter(metal.astype(np.float32), 0.8)
    light += 0.5 * np.gradient(cover, axis=0)
    scene = (cover * light)[..., None] * _COPPER + (1 - cover)[..., None] * _BELT
    scene = scene * rng.uniform(0.9, 1.1) + 0.01 * rng.standard_normal((*z.shape, 1), np.float32)
    return np.rint(255 * scene.clip(0, 1)).astype(np.uint8), 255 * mask.astype(np.uint8)


def _turn(share: float) -> complex:
    return complex(np.exp(2j * np.pi * share))
