"""The ridge read-out: regression on one-hot labels, from sums that merge.

So it learns in one pass, in constant memory, on any number of machines, and can take new classes
later. The penalty and the probabilities are set by exact leave-one-out on a few rows that it keeps.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from destin.checks import require, saved_array, whole
from destin.hierarchy.network import Network
from destin.readouts.landmarks import LEAST_IMAGES, Expansion
from destin.readouts.products import product
from destin.readouts.protocol import Tree

MAX_INPUTS = 30_000
PROBES = 500  # rows kept for leave-one-out
PENALTIES = 0.01 * 6.0 ** np.arange(8)  # tried in order until the error rises
PENALTY_PER_ROW = 1e-7  # the least penalty that covers the rounding of float32 sums
SHARPNESS_BOUNDS = (1.0, 30.0)
_GOLDEN = (5**0.5 - 1) / 2


@dataclass(frozen=True)
class Tally:
    """Sums over labelled rows z, whose width is even."""

    count: int
    gram: np.ndarray  # Σ zzᵀ: a float32 triangle, in LAPACK's rectangular full packed form
    class_sums: np.ndarray  # (width, classes)
    probes: np.ndarray  # (≤ PROBES, width): the rows of lowest priority
    probe_classes: np.ndarray
    priorities: np.ndarray

    @classmethod
    def of(cls, rows: np.ndarray, classes: np.ndarray, class_count: int, start: int) -> "Tally":
        """Sum float32 rows, the first of which is number `start` of the whole stream."""
        count, width = rows.shape
        gram = np.zeros(width * (width + 1) // 2, np.float32)
        gram = lapack.ssfrk(width, count, 1.0, rows.T, 0.0, gram, uplo="L", overwrite_c=True)
        sums = np.zeros((width, class_count))
        for label in np.unique(classes):
            sums[:, label] = rows[classes == label].sum(axis=0, dtype=np.float64)
        priorities = np.arange(start, start + count) * _GOLDEN % 1
        kept = np.argsort(priorities)[:PROBES]
        return cls(count, gram, sums, rows[kept], classes[kept].astype(np.int64), priorities[kept])

    def __add__(self, other: "Tally") -> "Tally":
        priorities = np.concatenate([self.priorities, other.priorities])
        kept = np.argsort(priorities)[:PROBES]
        return Tally(
            self.count + other.count,
            self.gram + other.gram,
            self.class_sums + other.class_sums,
            np.concatenate([self.probes, other.probes])[kept],
            np.concatenate([self.probe_classes, other.probe_classes])[kept],
            priorities[kept],
        )

    def relabelled(self, places: np.ndarray, class_count: int) -> "Tally":
        """The same sums among more classes, where class i is now class places[i]."""
        sums = np.zeros((len(self.class_sums), class_count))
        sums[:, places] = self.class_sums
        classes = places[self.probe_classes].astype(np.int64)
        return Tally(self.count, self.gram, sums, self.probes, classes, self.priorities)

    @property
    def class_counts(self) -> np.ndarray:
        return self.class_sums[-1]  # the last input is the constant 1

    def state(self) -> Tree:
        return dict(vars(self))

    @classmethod
    def from_state(cls, tree: Tree, width: int, classes: int) -> "Tally":
        require("the count of labels", tree["count"], whole(1, 2**62))
        probes = saved_array(tree["probes"], np.float32, None, width)
        require("the number of probes", len(probes), whole(1, PROBES))
        probe_classes = saved_array(tree["probe_classes"], np.int64, len(probes))
        if not 0 <= probe_classes.min() <= probe_classes.max() < classes:
            raise ValueError("the read-out refers to a class that does not exist")
        return cls(
            tree["count"],
            saved_array(tree["gram"], np.float32, width * (width + 1) // 2),
            saved_array(tree["class_sums"], np.float64, width, classes),
            probes,
            probe_classes,
            saved_array(tree["priorities"], np.float64, len(probes)),
        )


@dataclass(frozen=True)
class Weights:
    """A solved tally. The weights include the sharpness of the softmax."""

    weights: np.ndarray  # (width, classes)

    @classmethod
    def solve(cls, tally: Tally, brier: bool = False) -> "Weights":
        """Take the penalty whose held-out scores have the least squared error.

        That error can be flat where accuracy is not. `brier` adds that of the probabilities, which
        follows accuracy, but is too noisy alone where few probes are wrong.
        """
        truth = np.zeros((len(tally.probes), tally.class_sums.shape[1]))
        truth[np.arange(len(truth)), tally.probe_classes] = 1
        lowest, best = np.inf, None
        for penalty in PENALTIES * max(1.0, PENALTY_PER_ROW * tally.count / PENALTIES[0]):
            if (fit := _fit(tally, penalty, truth)) is None:
                continue
            error = np.square(fit[1] - truth).mean()
            if brier:
                error += np.square(_probabilities(fit[1], tally.probe_classes) - truth).mean()
            if error >= lowest:
                break
            lowest, best = error, fit
        if best is None:
            raise ValueError("the read-out's sums are not those of any images")
        weights, held_out = best
        # In C order, as a file returns them: the order changes how BLAS rounds.
        return cls(
            (weights * _sharpness(held_out, tally.probe_classes)).astype(np.float32, order="C")
        )

    def logits(self, rows: np.ndarray) -> np.ndarray:
        return product(rows, self.weights).astype(np.float64)

    def state(self) -> Tree:
        return dict(vars(self))


class Ridge:
    """The `protocol.Readout` that joins these parts."""

    knows_familiarity = False

    def check(self, network: Network, class_count: int) -> None:
        if (inputs := sum(network.blocks) + network.design.landmarks) > MAX_INPUTS:
            raise ValueError(
                f"the read-out would have {inputs:,} inputs, and the limit is {MAX_INPUTS:,}; "
                "use fewer centroids or landmarks, or a smaller grid"
            )

    def sample_size(self, network: Network) -> int:
        return max(network.design.landmarks, LEAST_IMAGES)

    def encoder(self, network: Network, features: np.ndarray) -> Expansion:
        return Expansion.measure(features, network.blocks, network.design.landmarks, network.seed)

    def tally(
        self, network: Network, rows: np.ndarray, classes: np.ndarray, class_count: int, start: int
    ) -> Tally:
        return Tally.of(rows, classes, class_count, start)

    def predictor(self, network: Network, tally: Tally) -> Weights:
        return Weights.solve(tally, _counts_brier(network))

    def refitter(
        self, network: Network, rows: np.ndarray, others: np.ndarray
    ) -> Callable[[np.ndarray, np.ndarray, int], np.ndarray]:
        # The weights lie in the span of the rows, so a basis of it makes the same fit, but small.
        basis = np.linalg.qr(rows.T)[0]
        basis = np.pad(basis, ((0, 0), (0, basis.shape[1] % 2)))  # a tally's width is even
        rows, others = rows @ basis, others @ basis
        return lambda chosen, classes, count: Weights.solve(
            Tally.of(rows[chosen], classes, count, 0), _counts_brier(network)
        ).logits(others)

    def saved_encoder(self, network: Network, tree: Tree) -> Expansion:
        return Expansion.from_state(tree, sum(network.blocks))

    def saved_tally(self, network: Network, tree: Tree, width: int, class_count: int) -> Tally:
        return Tally.from_state(tree, width, class_count)

    def saved_predictor(
        self, network: Network, tree: Tree, width: int, class_count: int
    ) -> Weights:
        return Weights(saved_array(tree["weights"], np.float32, width, class_count))


def _counts_brier(network: Network) -> bool:
    """Only with reduced features: the other designs give, for a seed, what earlier releases do."""
    return network.design.reduced is not None


def _fit(tally: Tally, penalty: float, truth: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """Weights, and the scores that each probe would get had it been left out."""
    width = len(tally.class_sums)
    matrix = tally.gram.copy()
    # The packed form is a (width + 1) × (width / 2) matrix; its top two diagonals are the diagonal.
    matrix[0 :: width + 2] += penalty
    matrix[1 :: width + 2] += penalty
    factor, failed = lapack.spftrf(width, matrix, uplo="L", overwrite_a=True)
    if failed:
        return None
    weights, _ = lapack.spftrs(width, factor, tally.class_sums.astype(np.float32), uplo="L")
    whitened = lapack.stfsm(1.0, factor, tally.probes.T, uplo="L")
    leverage = np.square(whitened).sum(axis=0, dtype=np.float64)[:, None]
    residuals = (truth - tally.probes @ weights) / np.maximum(1 - leverage, 1e-6)
    return weights, truth - residuals


def _probabilities(scores: np.ndarray, classes: np.ndarray) -> np.ndarray:
    from scipy.special import softmax  # prediction starts faster without it

    return softmax(_sharpness(scores, classes) * scores, axis=1)


def _sharpness(scores: np.ndarray, classes: np.ndarray) -> float:
    """The factor on the scores that gives the probes the highest likelihood.

    As in Platt's scaling, the targets are smoothed by one observation, so that probes without a
    mistake do not make the model certain.
    """
    from scipy.optimize import minimize_scalar  # prediction starts faster without these
    from scipy.special import log_softmax

    doubt = 1 / (len(scores) + 2)

    def loss(factor: float) -> float:
        logs = log_softmax(factor * scores, axis=1)
        return -(1 - doubt) * logs[np.arange(len(logs)), classes].mean() - doubt * logs.mean()

    return float(minimize_scalar(loss, bounds=SHARPNESS_BOUNDS, method="bounded").x)
