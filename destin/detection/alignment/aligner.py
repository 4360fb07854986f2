"""What the detector uses: learn a template, register an image to it, and warp the image."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from destin.data import Images
from destin.detection.alignment import border, learning
from destin.detection.alignment.limits import LEAST_REACH, Limits, longer_side, wrapped
from destin.detection.alignment.pose import Pose, Size, resampled
from destin.detection.alignment.template import Template, band_passed, reduced

Arrays = np.ndarray | Sequence[np.ndarray]

ALIGNMENTS = ("auto", "none", "shift", "rigid")
SAMPLED = 48  # images whose poses set the limits
SURE = 0.7  # a correlation that chance does not give
DOUBTFUL = 0.9  # below this share of the usual correlation, poses beyond the limits are tried
LEAST_SHARE, LEAST_FIT = 0.5, 0.45  # no match: below this share of the usual, and this correlation
SEAM = 0.8  # cells over which the filled border is still felt
BACKGROUND = 0.35  # around a part that moves, dust comes and goes; a crumb is still far above it


@dataclass(frozen=True)
class Aligner:
    """Brings photographs into the pose that the good ones usually have. `Aligner()` does nothing.

    Images are float arrays (height, width, channels) of one frame, at any resolution.
    """

    template: Template | None = None
    backdrop: np.ndarray | None = None  # a good image in the template's frame, to fill borders
    usual: float = 1.0  # the correlation that nine in ten good images reach
    may_be_texture: bool = False  # one image cannot tell, so a poor match is then no surprise
    background: float = 1.0  # the weight of what lies around the part

    @classmethod
    def fit(cls, images: Images | Arrays, align: str = "auto") -> "Aligner":
        """Learn from one good image or more, of which a few may be wrong.

        "shift" and "rigid" undo any shift, and "rigid" any turn. "auto" undoes what the images
        show and a margin, and nothing if they show a texture.
        """
        if not (isinstance(align, str) and align in ALIGNMENTS):
            raise ValueError(f"align must be one of {', '.join(ALIGNMENTS)}, got {align!r}")
        if align == "none":
            return cls()
        order = np.random.default_rng(0).permutation(len(images))[:SAMPLED]

        def read(index: Any) -> np.ndarray:
            return images.read([index])[0] if isinstance(images, Images) else images[index]

        planes = [band_passed(reduced(read(index))) for index in order[: learning.JUDGED]]
        height, width = read(0).shape[:2]
        aspect = width / height
        kind, first, poses = learning.first_match(planes, aspect, align)
        if kind == "none":
            return cls()
        unsure = not learning.distinct_fits(poses) and learning.fills_frame(first.planes)
        picture = learning.mean_picture(planes, first, poses)
        template = Template(picture, aspect, Limits.widest(aspect, turns=kind == "rigid"))
        planes += [band_passed(reduced(read(index))) for index in order[learning.JUDGED :]]
        poses = [template.match(own) for own in planes]
        kept = learning.matching(poses)
        shifts = np.array([template.shift_of(poses[index]) for index in kept])
        if align == "auto":
            angles = np.array([poses[index].angle for index in kept]) if kind == "rigid" else None
            template = replace(template, limits=Limits.around(shifts, angles, aspect))
        backdrop = border.patchwork(poses[index].undone(read(order[index])) for index in kept)
        usual = float(np.quantile([poses[index].confidence for index in kept], 0.1))
        background = BACKGROUND if kind == "rigid" or shifts.std() > learning.MOVING else 1.0
        return cls(template, backdrop.astype(np.float32), usual, unsure, background)

    @property
    def kind(self) -> str:
        """Which alignment is in force: "none", "shift" or "rigid"."""
        if self.template is None:
            return "none"
        return "rigid" if self.template.limits.reach else "shift"

    def register(self, image: np.ndarray) -> Pose:
        """The image's pose. If it cannot be aligned, that is the identity, with a reason."""
        if self.template is None:
            return Pose()
        small = reduced(image, self.template.planes.shape[1:])
        pose = self.template.match(planes := band_passed(small))
        unmoved = replace(pose, angle=0.0, shift=0j)
        if not planes.any():
            return replace(unmoved, reason="the image is blank")
        if self.may_be_texture:
            return self._polished(small, pose) if pose.confidence > SURE else unmoved
        if pose.confidence < DOUBTFUL * self.usual and (reason := self._beyond(planes, pose)):
            return replace(unmoved, reason=reason)
        if pose.confidence < min(LEAST_SHARE * self.usual, LEAST_FIT):
            return replace(unmoved, reason="the image does not match the part that was learned")
        return self._polished(small, pose)

    def warp(
        self, image: np.ndarray, pose: Pose, region: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """The image in the template's frame, and which pixels are its own: None if all are.

        With a region, those are the pixels that lie in it both before and after the warp.
        """
        if self.backdrop is None or pose.is_identity:
            return image, region
        moved, valid = pose.undone(image)
        if not pose.angle:
            valid = border.without_rim(valid, pose.shift)
        if region is not None:
            valid &= region & pose.to_template(region, region.shape)
        if valid.all():
            return moved, None
        return border.filled(moved, valid, self.backdrop), valid

    def weights(self, size: Size, valid: np.ndarray | None = None) -> np.ndarray:
        """Factors for an anomaly map on this grid in the template's frame.

        They are 1, but less around a part that moves, and they fade to 0 at the filled border.
        """
        weights = np.ones(size, np.float32)
        if self.background < 1:
            weights -= (1 - self.background) * (1 - resampled(self._outline, size, 0.5))
        if valid is not None:
            weights *= (2 * resampled(valid.astype(np.float32), size, SEAM) - 1).clip(0, 1)
        return weights

    def state(self) -> dict[str, np.ndarray]:
        """Plain arrays, from which `from_state` makes the same aligner."""
        if self.template is None or self.backdrop is None:
            return {}
        limits = self.template.limits
        return {
            "template": self.template.planes,
            "backdrop": self.backdrop,
            "shifts": np.array([[z.real, z.imag] for z in (limits.low, limits.high)]),
            "angles": limits.angles,
            "settings": np.array([limits.reach, self.usual, self.may_be_texture, self.background]),
        }

    @classmethod
    def from_state(cls, state: Mapping[str, np.ndarray]) -> "Aligner":
        if not state:
            return cls()
        dimensions = {"template": 3, "backdrop": 3, "shifts": 2, "angles": 1, "settings": 1}
        for name, count in dimensions.items():
            array = state.get(name, np.empty(0))
            if array.ndim != count or not array.size or not np.isfinite(array).all():
                raise ValueError(f"the alignment's {name!r} is missing or damaged")
        planes, backdrop, shifts, angles, settings = (state[name] for name in dimensions)
        fitting = len(planes) == backdrop.shape[2] and min(planes.shape[1:]) > 1
        if not fitting or shifts.shape != (2, 2) or len(settings) != 4:
            raise ValueError("the alignment's arrays do not fit each other")
        reach, usual, may_be_texture, background = settings.tolist()
        limits = Limits(complex(*shifts[0]), complex(*shifts[1]), angles, reach)
        template = Template(planes, backdrop.shape[1] / backdrop.shape[0], limits)
        return cls(template, backdrop, usual, bool(may_be_texture), background)

    def _polished(self, small: np.ndarray, pose: Pose) -> Pose:
        """A large shift, measured again once it is undone: the frame's edge biases the filter."""
        assert self.template is not None
        if self.kind == "rigid" or abs(pose.shift) < border.RIM:
            return pose
        planes = band_passed(self._small.warp(small, pose)[0])
        return replace(pose, shift=pose.shift + self.template.remaining_shift(planes))

    def _beyond(self, planes: np.ndarray, allowed: Pose) -> str | None:
        """Says so if the part matches far better in a pose beyond the limits."""
        assert self.template is not None
        pose, limits = self._unlimited.match(planes), self.template.limits
        if pose.confidence < SURE or not learning.far_better(pose, allowed):
            return None
        angle, shift = np.array([pose.angle]), np.array([self.template.shift_of(pose)])
        if abs(wrapped(limits.nearest_angle(angle) - angle))[0] > LEAST_REACH:
            return f"the part is turned by {abs(pose.angle):.0f}°, which training never showed"
        if limits.nearest_shift(shift) != shift:
            share = max(abs(shift[0].real), abs(shift[0].imag)) / longer_side(pose.aspect)
            return f"the part is shifted by {share:.0%} of the side, which training never showed"
        return None

    @cached_property
    def _unlimited(self) -> Template:
        assert self.template is not None
        return replace(self.template, limits=Limits.widest(self.template.aspect, turns=True))

    @cached_property
    def _outline(self) -> np.ndarray:
        assert self.template is not None
        return learning.outline(self.template.planes)

    @cached_property
    def _small(self) -> "Aligner":
        assert self.template is not None and self.backdrop is not None
        return replace(self, backdrop=reduced(self.backdrop, self.template.planes.shape[1:]))
