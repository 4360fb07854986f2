"""From good images: whether they show a part, whether it turns, and its mean picture."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import ndimage

from destin.detection.alignment.limits import Limits, wrapped
from destin.detection.alignment.pose import Pose, resampled
from destin.detection.alignment.template import Template

JUDGED = 16  # images that choose the kind of alignment and make the template
PART = 0.55  # two pictures of a part correlate at least so well, and two of a texture do not
FAR, CHANCE = 0.1, 0.85  # a coarse texture may match so well by chance, but at such large shifts
LOOSE = 0.75  # and so may several loose pieces, some of which can be brought onto each other
MOVING = 0.01  # parts move if their shifts reach this share of the side
COPY = 0.999  # images that correlate so well show nothing new
GAIN = 0.7  # the ratio of two correlations, or of what they lack, at which one is far better
LEAST_TURN = 1.0  # degrees
TURNED_SHARE = 0.2  # of the images; fewer turned ones are mistakes
ECHO = 0.5  # a pattern repeats if it correlates so well with itself at another place
FAINT, MARGIN = 0.2, 0.04  # shares of the strongest contrast and of the side, for the outline
EVEN = 0.4  # a pattern fills the frame if its quiet parts have this share of its mean contrast


def first_match(
    planes: Sequence[np.ndarray], aspect: float, align: str
) -> tuple[str, Template, list[Pose]]:
    """The kind of alignment, the most typical image as a template, and each image's pose in it."""
    still = [Template(own, aspect, Limits.widest(aspect, turns=False)) for own in planes]
    chosen = _most_typical(still)
    template = still[chosen]
    kind, poses = "shift", [template.match(own) for own in planes]
    if align != "shift":
        turning = replace(template, limits=Limits.widest(aspect, turns=True))
        turned = [turning.match(own) for own in planes]
        if align == "rigid" or _turns(poses, turned):
            kind, poses = "rigid", turned
    if align == "auto" and _is_texture(template, poses):
        kind = "none"
    return kind, template, poses


def mean_picture(
    planes: Sequence[np.ndarray], template: Template, poses: Sequence[Pose]
) -> np.ndarray:
    """The mean of the band-passed images that match, with the part in its usual pose."""
    kept = matching(poses)
    angles = np.array([poses[index].angle for index in kept])
    shifts = np.array([template.shift_of(poses[index]) for index in kept])
    angle = float(angles[abs(wrapped(angles - angles[:, None])).sum(axis=1).argmin()])
    place = template.centre + complex(np.median(shifts.real), np.median(shifts.imag))
    total, count = np.zeros_like(template.planes), np.zeros_like(template.planes[0])
    for index in kept:
        turn = Pose(poses[index].angle - angle)
        shift = complex(poses[index].of(template.centre)) - turn.rotation * place
        pose = Pose(turn.angle, shift, template.aspect)
        moved, valid = pose.undone(planes[index].transpose(1, 2, 0))
        total += moved.transpose(2, 0, 1) * valid
        count += valid
    return total / np.maximum(count, max(len(kept) / 2, 1))


def matching(poses: Sequence[Pose]) -> np.ndarray:
    """The indices of the images that show the part, the best match first."""
    fits = np.array([pose.confidence for pose in poses])
    order = np.argsort(-fits, kind="stable")
    return order[fits[order] >= min(0.7 * np.median(fits), fits.max())]


def distinct_fits(poses: Sequence[Pose]) -> list[float]:
    """The correlations of the images that are not the template itself, or copies of it."""
    return [pose.confidence for pose in poses if pose.confidence < COPY]


def far_better(pose: Pose, other: Pose) -> bool:
    new, old = pose.confidence, other.confidence
    return old < GAIN * new or 1 - new < GAIN * (1 - old) - (1 - COPY)


def fills_frame(planes: np.ndarray) -> bool:
    contrast = np.sqrt(resampled(np.square(planes).sum(axis=0), (8, 8), 0.4))
    return bool(np.quantile(contrast, 0.1) >= EVEN * contrast.mean())


def outline(planes: np.ndarray) -> np.ndarray:
    """Where the part is, from 0 to 1: the convex hull of its contrasts, with a margin."""
    from skimage.morphology import convex_hull_image

    contrast = np.sqrt(resampled(np.square(planes).sum(axis=0), planes.shape[1:], 1.5))
    if not (strong := contrast > FAINT * contrast.max()).any():
        return np.ones_like(contrast)
    distance = ndimage.distance_transform_edt(~convex_hull_image(strong))
    return (1 - distance / (MARGIN * np.sqrt(contrast.size))).clip(0).astype(np.float32)


def _most_typical(templates: Sequence[Template]) -> int:
    """The image that correlates best with the others, when shifted."""
    peaks = np.zeros((len(templates),) * 2)
    for row, template in enumerate(templates):
        for column, other in enumerate(templates[: row + 1]):
            peaks[row, column] = peaks[column, row] = template.correlations(other.planes).max()
    norms = np.sqrt(peaks.diagonal()) + 1e-12
    return int((peaks / np.outer(norms, norms)).sum(axis=1).argmax())


def _turns(shifted: Sequence[Pose], turned: Sequence[Pose]) -> bool:
    count = sum(
        abs(new.angle) > LEAST_TURN and new.confidence > PART and far_better(new, old)
        for old, new in zip(shifted, turned, strict=True)
    )
    return count > TURNED_SHARE * len(turned)


def _is_texture(template: Template, poses: Sequence[Pose]) -> bool:
    """Whether the images share no picture, or a pattern that fills the frame and lies anywhere."""
    fits = distinct_fits(poses)
    fit = np.median(fits) if fits else 1.0
    if not template.planes.any() or fit < PART:
        return True
    shift = np.median([abs(template.shift_of(pose)) for pose in poses])
    if not fills_frame(template.planes):
        return bool(shift > FAR and fit < LOOSE)
    echoes = np.fft.fftshift(template.correlations(template.planes)[0])
    repeats = ndimage.label(echoes > ECHO * echoes.max(), np.ones((3, 3)))[1] > 1
    return bool((shift > FAR and fit < CHANCE) or (repeats and (shift > MOVING or not fits)))
