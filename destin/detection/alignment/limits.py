"""The poses that alignment undoes. Any other is left for the detector to see."""

from dataclasses import dataclass

import numpy as np

FORGIVEN = 0.1  # of the longer side, beyond training's shifts: the promised 8%, and room for error
ANYWHERE = 0.5  # of the longer side
ANGLE_BIN = 2.0  # degrees; angles this close count once, so that copies change nothing
LEAST_REACH = 4.0  # degrees that are forgiven beside each angle of training
REACH_IN_GAPS = 4.0  # so many mean gaps between training's angles are forgiven too
UNLIKELY = 0.02  # a gap that evenly spread angles leave this rarely is one where no part lies
RARE = 0.05  # a pose that no other image is near, in so small a share of them, is a mistake


@dataclass(frozen=True)
class Limits:
    """A box of shifts of the part's centre, and the angles within `reach` of any of `angles`."""

    low: complex
    high: complex
    angles: np.ndarray
    reach: float

    @classmethod
    def widest(cls, aspect: float, turns: bool) -> "Limits":
        corner = (1 + 1j) * ANYWHERE * longer_side(aspect)
        return cls(-corner, corner, np.zeros(1), 180.0 if turns else 0.0)

    @classmethod
    def around(cls, shifts: np.ndarray, angles: np.ndarray | None, aspect: float) -> "Limits":
        """What training showed, with a margin. Without angles, no turn is undone."""
        margin = FORGIVEN * longer_side(aspect)
        shifts = shifts[_accompanied(abs(shifts - shifts[:, None]), margin)]
        points = np.c_[shifts.real, shifts.imag]
        margins = margin + 2 * np.ptp(points, axis=0) / len(points)  # few images understate a range
        low, high = complex(*points.min(axis=0) - margins), complex(*points.max(axis=0) + margins)
        if angles is None:
            return cls(low, high, np.zeros(1), 0.0)
        reach = LEAST_REACH + REACH_IN_GAPS * _mean_gap(angles)
        usual = _accompanied(abs(wrapped(angles - angles[:, None])), reach)
        return cls(low, high, angles[usual], min(reach, 180.0))

    def nearest_angle(self, angles: np.ndarray) -> np.ndarray:
        """For each angle, the nearest one within the limits."""
        gaps = wrapped(angles[:, None] - self.angles)
        gap = gaps[np.arange(len(angles)), abs(gaps).argmin(axis=1)]
        return wrapped(angles - gap + gap.clip(-self.reach, self.reach))

    def nearest_shift(self, shifts: np.ndarray) -> np.ndarray:
        """For each shift, the nearest one within the limits."""
        across = shifts.real.clip(self.low.real, self.high.real)
        return across + 1j * shifts.imag.clip(self.low.imag, self.high.imag)


def longer_side(aspect: float) -> float:
    return max(aspect, 1 / aspect) ** 0.5


def wrapped(angles: np.ndarray) -> np.ndarray:
    """The same angles, from −180° to 180°."""
    return (angles + 180) % 360 - 180


def _accompanied(distances: np.ndarray, radius: float) -> np.ndarray:
    """Which poses are not strays, given the distances between all of them."""
    company = (distances <= radius).sum(axis=1)
    usual = company > max(RARE * len(company), 1)
    return usual if usual.mean() >= 0.8 else np.ones(len(company), bool)


def _mean_gap(angles: np.ndarray) -> float:
    """The mean gap between neighbouring angles, without the arcs where parts do not lie.

    Of n gaps between uniform angles, the largest exceeds a share g of their sum with a probability
    of at most n(1 − g)ⁿ⁻¹ (Fisher 1929).
    """
    distinct = np.unique(np.round(angles / ANGLE_BIN) * ANGLE_BIN % 360)
    gaps = np.sort(np.diff(distinct, append=distinct[0] + 360))
    while len(gaps) > 1 and len(gaps) * (1 - gaps[-1] / gaps.sum()) ** (len(gaps) - 1) < UNLIKELY:
        gaps = gaps[:-1]
    return float(gaps.mean()) if len(distinct) > 1 else 0.0
