"""Generated good images of kinds that the three real sets lack: colour, weave and loose parts."""

import numpy as np
from scipy import ndimage

SIDE = 256


def _grain(rng: np.random.Generator, sigma: float | tuple[float, float]) -> np.ndarray:
    noise = ndimage.gaussian_filter(rng.normal(size=(SIDE, SIDE)), sigma)
    return noise / noise.std()


def _plane(rng: np.random.Generator, turn: float, shift: float) -> np.ndarray:
    """Pixel places as complex numbers about the middle, turned and moved at random."""
    rows, columns = np.indices((SIDE, SIDE)) - SIDE / 2
    moved = columns + 1j * rows + complex(*rng.uniform(-shift, shift, 2))
    return moved * np.exp(1j * rng.uniform(-turn, turn))


def _photographed(scene: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    lit = ndimage.gaussian_filter(scene, (0.6, 0.6, 0)) * rng.uniform(0.93, 1.07)
    return np.rint(255 * np.clip(lit + rng.normal(0, 0.006, lit.shape), 0, 1)).astype(np.uint8)


def weave(rng: np.random.Generator) -> np.ndarray:
    """A cloth of two colours, at any phase and slightly turned."""
    z = _plane(rng, 0.25, 50) + 0.7 * (_grain(rng, 12) + 1j * _grain(rng, 12))
    warp, weft = np.cos(z.real * 0.55), np.cos(z.imag * 0.4)
    over = (np.sin(z.real * 0.275) * np.sin(z.imag * 0.2) > 0)[..., None]
    light = 0.75 + 0.2 * np.where(over[..., 0], warp, weft) + 0.07 * _grain(rng, 1)
    return _photographed(np.where(over, (0.6, 0.5, 0.35), (0.35, 0.4, 0.5)) * light[..., None], rng)


def key(rng: np.random.Generator) -> np.ndarray:
    """A toothed brass part that lies at any angle."""
    z = _plane(rng, np.pi, 10)
    bow = abs(z + 55)
    teeth = 20 + 6 * np.sin(z.real * 0.4) * (z.imag > 0)
    metal = ((bow < 52) & (bow > 17)) | ((abs(z.imag) < teeth) & (abs(z.real - 45) < 62))
    relief = ndimage.gaussian_filter(metal * (1 - 0.4 * (abs(z.imag + 6) < 3)), 2)
    light = 0.8 + 2 * np.gradient(relief)[0] + 0.05 * _grain(rng, 1) + 0.05 * _grain(rng, 9)
    table = (1 + 0.03 * _grain(rng, 1.5))[..., None] * (0.16, 0.18, 0.2)
    return _photographed(
        np.where(metal[..., None], light[..., None] * (0.8, 0.62, 0.3), table), rng
    )


def wires(rng: np.random.Generator) -> np.ndarray:
    """The cut end of a cable: three colours, each near its own place."""
    z = _plane(rng, 0.12, 5)
    scene = np.where((abs(z) < 112)[..., None], (0.7, 0.7, 0.68), (0.25, 0.27, 0.3))
    for index, colour in enumerate([(0.2, 0.55, 0.25), (0.2, 0.3, 0.7), (0.4, 0.28, 0.2)]):
        radius = abs(z - 52 * np.exp(2j * np.pi * index / 3) + complex(*rng.normal(0, 2, 2)))
        scene[radius < 46] = 0.1
        scene[radius < 42] = colour
        strands = (1 + 0.3 * _grain(rng, 1.6))[..., None] * (0.7, 0.45, 0.3)
        scene[radius < 20] = strands[radius < 20]
    return _photographed(
        scene * (1 + 0.03 * _grain(rng, 1) + 0.04 * _grain(rng, 14))[..., None], rng
    )


SCENES = {"weave": weave, "key": key, "wires": wires}
