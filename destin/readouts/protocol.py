"""What a read-out must offer. Training, files, Dask and the report know no more of it than this.

A read-out is learned in three parts, none of which ever changes:

    unlabelled features → Encoder;  labelled rows → Statistics, which add up → Predictor
"""

from collections.abc import Callable
from typing import Any, Protocol, Self, runtime_checkable

import numpy as np

from destin.hierarchy.network import Network
from destin.readouts.copies import Signatures

Tree = dict[str, Any]  # dicts and lists of JSON scalars and arrays, as a model file holds them
NEVER = -1e30  # the logit of a class that cannot be; a file holds only finite numbers


class Encoder(Protocol):
    """From features to the read-out's rows. With augmentation, all views' rows are averaged."""

    @property
    def width(self) -> int: ...

    def apply(self, features: np.ndarray) -> np.ndarray:
        """Float32 rows (n, width). Those of different images lie about 1 apart, or more."""

    def settings(self) -> dict[str, str]:
        """What `destin inspect` says of it."""

    def state(self) -> Tree: ...


class Statistics(Protocol):
    """Sufficient statistics of labelled rows. Their size does not grow with their number."""

    @property
    def count(self) -> int: ...

    @property
    def distinct_count(self) -> int:
        """With copies and near copies counted once. In a long stream it is an estimate."""

    @property
    def class_counts(self) -> np.ndarray:
        """The sizes of the classes, as the predictor's priors take them."""

    @property
    def held_out(self) -> np.ndarray:
        """A few hundred of the rows, from all over the stream."""

    def __add__(self, other: Self) -> Self: ...

    def relabelled(self, places: np.ndarray, class_count: int) -> Self:
        """The same among more classes, where class i is now class places[i]."""

    def state(self) -> Tree: ...


class Predictor(Protocol):
    """Solved from the statistics. With the encoder, it is all that a predict-only file holds."""

    def logits(self, rows: np.ndarray) -> np.ndarray:
        """Calibrated log-probabilities (n, classes) in float64, up to a constant for each row."""

    def state(self) -> Tree: ...


@runtime_checkable
class Familiar(Protocol):
    """The predictor of a read-out that `knows_familiarity`."""

    def familiarity(self, rows: np.ndarray) -> np.ndarray:
        """Float64 (n,). High for rows like those that were learned."""

    @property
    def usual(self) -> np.ndarray:
        """The sorted familiarities of some training rows, each scored as if it were held out."""


class Readout(Protocol):
    """One entry of `destin.readouts.READOUTS`. Settings come from `network.design`."""

    @property
    def knows_familiarity(self) -> bool: ...

    def check(self, network: Network, class_count: int) -> None:
        """Raise a ValueError for a read-out that would be too large, before any work is done."""

    def sample_size(self, network: Network) -> int:
        """How many images' features `encoder` should get."""

    def encoder(self, network: Network, features: np.ndarray) -> Encoder:
        """Fitted to the features of a random sample of images, without labels."""

    def statistics(
        self,
        network: Network,
        rows: np.ndarray,
        classes: np.ndarray,
        class_count: int,
        signatures: Signatures,
    ) -> Statistics:
        """Of rows, whose images' signatures help to find copies. A class may have none."""

    def predictor(self, network: Network, statistics: Any) -> Predictor: ...

    def refitter(
        self, network: Network, rows: np.ndarray, others: np.ndarray
    ) -> Callable[[np.ndarray, np.ndarray, int], np.ndarray]:
        """For learning curves: (indices of rows, their classes, class count) → logits of others."""

    # The inverses of `state`. They check every shape, and raise a ValueError for a wrong one.

    def saved_encoder(self, network: Network, tree: Tree) -> Encoder: ...

    def saved_statistics(
        self, network: Network, tree: Tree, width: int, class_count: int
    ) -> Statistics: ...

    def saved_predictor(
        self, network: Network, tree: Tree, width: int, class_count: int
    ) -> Predictor: ...


def softmax(logits: np.ndarray) -> np.ndarray:
    """Each row's probabilities. Importing SciPy's would slow the start of a prediction."""
    chances = np.exp(logits - logits.max(axis=1, keepdims=True))
    return chances / chances.sum(axis=1, keepdims=True)
