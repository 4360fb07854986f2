"""A mixture's settings, checked once, and the sizes that follow from them."""

from __future__ import annotations

import math
from dataclasses import dataclass
from numbers import Integral, Real
from typing import NamedTuple

from seqshrink.copies import LARGEST_COPIES
from seqshrink.gaussians.adaptive import AdaptiveShrinkage
from seqshrink.gaussians.collection import Gaussians
from seqshrink.gaussians.covariances import COVARIANCES, CovarianceType

WINDOW = 2048  # the latest rows, which may still change component
SMALLEST_WINDOW = 256
MEMORIES = 3  # under forgetting, a window of this many memories holds 95% of the weight
LARGEST_NUMBERS = 2**22  # "auto" keeps the covariances of all components within 32 MB
WIDEST = 8192  # a matrix then takes 0.5 GB, and learning holds about eight


class Purpose(NamedTuple):
    """Where finding clusters and finding outliers part ways."""

    naming: float  # the weight of the cost of saying which component a row is in
    price: float  # of a component, for each column
    chance: float  # and for each factor of e in the number of rows
    mergings: int  # the most times that groups are merged and the rows then choose their winners
    heeds_gaps: bool  # whether gaps are sought out, and kept whatever the likelihood says
    shrinkage: AdaptiveShrinkage
    blur: float  # how much of each column's noise is added to every component
    largest_copies: int  # more near copies than this are a cluster
    fewest_unique: int  # copies are discounted, but never to fewer observations than this
    only_wild: bool  # whether a row must be wildly far out to be left out


FACTORS = tuple(3.0**-power for power in range(7))  # on the OAS intensity
PRIOR_ROWS = 5
FEWEST_UNIQUE = 256  # for clusters, and wherever rows are equal by chance
# A cluster must earn its place. A detector gains from more and smaller components than the
# likelihood asks for, a little blurred: its values were chosen on validation data.
PURPOSES = {
    "clusters": Purpose(
        naming=1.0,
        price=2.0,
        chance=4.0,
        mergings=4,
        heeds_gaps=True,
        shrinkage=AdaptiveShrinkage(FACTORS, PRIOR_ROWS),
        blur=0.0,
        largest_copies=8,
        fewest_unique=FEWEST_UNIQUE,
        only_wild=True,
    ),
    "outliers": Purpose(
        naming=0.25,
        price=-2.0,
        chance=2.0,
        mergings=1,
        heeds_gaps=False,
        shrinkage=AdaptiveShrinkage(FACTORS[:3], PRIOR_ROWS),
        blur=0.75,
        largest_copies=LARGEST_COPIES,
        fewest_unique=1,
        only_wild=False,
    ),
}


@dataclass(frozen=True)
class Settings:
    width: int
    n_components: int | str
    covariance: str
    max_components: int
    forgetting: float
    seed: int
    purpose: str

    def __post_init__(self) -> None:
        automatic = isinstance(self.n_components, str) and self.n_components == "auto"
        named = isinstance(self.covariance, str) and self.covariance in COVARIANCES
        require("n_features", self.width, is_count(self.width), "a positive integer")
        fixed = is_count(self.n_components)
        require("n_components", self.n_components, automatic or fixed, "'auto' or 1 or more")
        require("covariance", self.covariance, named, f"one of {tuple(COVARIANCES)}")
        most = self.max_components
        require("max_components", most, is_count(most), "a positive integer")
        fading = is_number(self.forgetting) and 0 < self.forgetting <= 1
        require("forgetting", self.forgetting, fading, "a number in (0, 1]")
        require("random_state", self.seed, is_count(self.seed, 0), "0 or more, or None")
        require("purpose", self.purpose, self.purpose in PURPOSES, f"one of {tuple(PURPOSES)}")
        if self.kind.structure.axes == 2 and self.width > WIDEST:
            raise MemoryError(
                f"a full covariance of {self.width:,} columns is too large (the limit is "
                f"{WIDEST:,}); use covariance='diagonal', or reduce the columns first"
            )
        object.__setattr__(self, "forgetting", float(self.forgetting))

    @property
    def kind(self) -> CovarianceType:
        return COVARIANCES[self.covariance]

    def gaussians(self, count: int) -> Gaussians:
        """Components without rows."""
        return Gaussians.empty(self.kind, count, self.width, shrinkage="oas")

    @property
    def aim(self) -> Purpose:
        return PURPOSES[self.purpose]

    @property
    def fewest(self) -> int:
        """The fewest components, once there are as many distinct rows."""
        return 1 if self.n_components == "auto" else int(self.n_components)

    @property
    def most(self) -> int:
        if self.n_components != "auto":
            return int(self.n_components)
        return max(
            1, min(self.max_components, LARGEST_NUMBERS // self.width**self.kind.structure.axes)
        )

    @property
    def memory(self) -> float:
        """The total weight of an endless stream of rows of weight one."""
        return 1 / (1 - self.forgetting) if self.forgetting < 1 else math.inf

    @property
    def window(self) -> int:
        by_memory = min(WINDOW, max(SMALLEST_WINDOW, MEMORIES * self.memory))
        return max(round(by_memory), 4 * self.most)


def is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def is_count(value: object, least: int = 1) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= least


def require(name: str, value: object, met: bool, demand: str) -> None:
    if not met:
        raise ValueError(f"{name} must be {demand}; got {value!r:.60}")
