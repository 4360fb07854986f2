"""An updater's settings, checked once."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral, Real

from seqshrink.intensity import FIXED, INTENSITIES, LEDOIT_WOLF, UNBIASED, Recipe

NONLINEAR = "nonlinear"
SHRINKAGES = (*INTENSITIES, NONLINEAR)
TARGETS = ("identity", "diagonal")
INVERSES = ("exact", "approx1", "approx2")


@dataclass(frozen=True)
class Options:
    """The arguments of `ShrinkageUpdater`, as plain Python values."""

    n_features: int
    shrinkage: str | float
    target: str
    inverse: str
    guard: bool
    forgetting: float
    ridge: float
    ddof: int

    def __post_init__(self) -> None:
        self._check()
        plain: dict[str, type] = {
            "n_features": int,
            "guard": bool,
            "forgetting": float,
            "ridge": float,
            "ddof": int,
        }
        plain["shrinkage"] = str if isinstance(self.shrinkage, str) else float
        for name, convert in plain.items():
            object.__setattr__(self, name, convert(getattr(self, name)))

    def _check(self) -> None:
        named = isinstance(self.shrinkage, str) and self.shrinkage in SHRINKAGES
        demands = {
            "n_features": (
                isinstance(self.n_features, Integral) and _within(self.n_features, 1, math.inf),
                "a positive integer",
            ),
            "shrinkage": (
                named or _within(self.shrinkage, 0, 1),
                f"one of {SHRINKAGES} or a number in [0, 1]",
            ),
            "target": (self.target in TARGETS, f"one of {TARGETS}"),
            "inverse": (self.inverse in INVERSES, f"one of {INVERSES}"),
            "guard": (self.guard in (True, False), "True or False"),
            "forgetting": (_within(self.forgetting, math.ulp(0), 1), "a number in (0, 1]"),
            "ridge": (_within(self.ridge, 0, 1e120), "a finite number, 0 or more"),
            "ddof": (self.ddof in (0, 1), "0 or 1"),
        }
        for name, (met, demand) in demands.items():
            if not met:
                raise ValueError(f"{name} must be {demand}; got {getattr(self, name)!r:.60}")
        if self.inverse != "exact" and self.nonlinear:
            raise ValueError(
                f"inverse={self.inverse!r} follows a single intensity, and shrinkage='nonlinear' "
                "has none; use inverse='exact'"
            )
        if self.inverse != "exact" and self.shrinkage == 0 and self.ridge == 0:
            raise ValueError(
                f"inverse={self.inverse!r} needs an inverse from the second row on, and "
                "shrinkage=0 with ridge=0 has none; raise either, or use inverse='exact'"
            )

    def require_merging(self, purpose: str) -> None:
        if self.inverse != "exact":
            raise ValueError(
                f"inverse={self.inverse!r} cannot be used for {purpose}: that rule depends on the "
                "order of the rows, so its results do not merge; use inverse='exact'"
            )

    @property
    def diagonal(self) -> bool:
        return self.target == "diagonal"

    @property
    def nonlinear(self) -> bool:
        return self.shrinkage == NONLINEAR

    @property
    def spherical(self) -> bool:
        """Whether the estimate is a multiple of C plus a multiple of I, as the fast routes need."""
        return not (self.diagonal or self.nonlinear)

    @property
    def needs_fourth_moment(self) -> bool:
        return self.recipe[0] in (UNBIASED, LEDOIT_WOLF)

    @cached_property
    def recipe(self) -> Recipe:
        """What turns moments into an estimate, in a form that compiled code takes."""
        if self.nonlinear:  # it serves only until two rows differ
            return FIXED, 1.0, self.diagonal, self.ridge, self.ddof
        if isinstance(self.shrinkage, str):
            return INTENSITIES[self.shrinkage], 0.0, self.diagonal, self.ridge, self.ddof
        return FIXED, self.shrinkage, self.diagonal, self.ridge, self.ddof


def _within(value: object, low: float, high: float) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and low <= float(value) <= high
