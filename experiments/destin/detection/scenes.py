"""Generated images of kinds that the real sets lack: colour, weave, loose parts and assemblies."""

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


def kit(rng: np.random.Generator, faulty: bool = False) -> np.ndarray:
    """Three washers and three pins, anywhere in a tray. A faulty kit has one more or one less."""
    z = _plane(rng, 0.02, 3)
    scene = np.where((np.maximum(abs(z.real), abs(z.imag)) < 118)[..., None], (0.2, 0.3, 0.5), 0.1)
    counts = np.array([3, 3])
    counts[rng.integers(2)] += rng.choice([-1, 1]) * faulty
    for index, slot in enumerate(rng.permutation(9)[: counts.sum()]):
        centre = 72 * complex(slot % 3 - 1, slot // 3 - 1) + complex(*rng.uniform(-10, 10, 2))
        w = (z - centre) * np.exp(1j * rng.uniform(0, np.pi))
        if index < counts[0]:
            scene[(abs(w) < 22) & (abs(w) > 10)] = (0.75, 0.75, 0.7)
        else:
            scene[(abs(w.real) < 24) & (abs(w.imag) < 6)] = (0.8, 0.6, 0.3)
    return _photographed(
        scene * (1 + 0.04 * _grain(rng, 1) + 0.05 * _grain(rng, 20))[..., None], rng
    )


def pack(rng: np.random.Generator, faulty: bool = False) -> np.ndarray:
    """A box in three variants, with a cap and a mark that match. In a faulty one they do not."""
    z, variant = _plane(rng, 0.02, 6), rng.integers(3)
    other = (variant + rng.integers(1, 3) * faulty) % 3
    scene = np.where(((abs(z.real) < 70) & (abs(z.imag) < 105))[..., None], (0.8, 0.78, 0.7), 0.15)
    colours = [(0.7, 0.2, 0.2), (0.2, 0.55, 0.3), (0.7, 0.55, 0.15)]
    scene[(abs(z.real) < 70) & (abs(z.imag + 85) < 20 + rng.normal(0, 2))] = colours[variant]
    w = z - 60j + complex(*rng.normal(0, 3, 2))
    shapes = [abs(w) < 18, abs(w.real) + abs(w.imag) < 22, (abs(w.real) < 26) & (abs(w.imag) < 8)]
    scene[shapes[other]] = 0.2
    return _photographed(
        scene * (1 + 0.03 * _grain(rng, 1) + 0.05 * _grain(rng, 20))[..., None], rng
    )


SCENES = {"weave": weave, "key": key, "wires": wires}
ASSEMBLIES = {"kit": kit, "pack": pack}  # whose faults no single cell can see
