"""What the updater needs from an inverse rule."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from seqshrink.inverse.factors import Factor
from seqshrink.moments import Moments

NO_SCORES = np.empty(0)


def rows_per_call(p: int) -> int:
    """A compiled loop cannot be interrupted, so each call gets a fraction of a second's work."""
    return 1 + 10**9 // (p + 20) ** 3


class Rule(ABC):
    """Owns a stream's moments and keeps their inverse within reach. Rows arrive checked.

    Questions change nothing that is saved or that later answers depend on. They may leave a
    factorisation behind for the next question, which two threads at worst both work out.
    """

    window: int | None = None

    def __init__(self, moments: Moments) -> None:
        self.moments = moments
        self.restarts = 0
        self._factor: Factor | None = None

    @abstractmethod
    def update(self, rows: np.ndarray, weights: np.ndarray, flat: bool) -> None:
        """Absorb at least one row, all or nothing. `flat` says that the caller passed a vector."""

    @abstractmethod
    def advance(self, rows: np.ndarray, weights: np.ndarray, out: np.ndarray) -> int:
        """Score and absorb the first rows of a started stream, and count them.

        `out` gets each row's distance plus log-determinant. A failure may leave the rule part of
        the way through the rows, but never part of the way through one.
        """

    def step(self, row: np.ndarray) -> float | None:
        """`advance` for one unchecked row of weight 1, or None if it must go the usual way."""
        return None

    @abstractmethod
    def _factorise(self) -> Factor: ...

    @abstractmethod
    def state(self) -> dict[str, Any]:
        """All that must be saved beside the options."""

    @abstractmethod
    def restore(self, state: Mapping[str, Any]) -> None: ...

    def factor(self) -> Factor:
        if self._factor is None:
            self._factor = self._factorise()
        return self._factor

    def logdet(self) -> float:
        return self.factor().logdet

    def score(self, centred: np.ndarray) -> tuple[np.ndarray, float]:
        """The rows' distances, and the log-determinant."""
        return self.factor().distances(centred), self.factor().logdet

    def fork(self) -> Self:
        """A rule that can take rows without changing this one."""
        fork = object.__new__(type(self))
        vars(fork).update(vars(self), moments=self.moments.copy(), _factor=None)
        return fork
