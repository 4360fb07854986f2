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
HELD_OUT_ROWS = 500  # rows kept for leave-one-out
PENALTIES = 0.01 * 6.0 ** np.arange(8)  # tried in order until the error rises
PENALTY_PER_ROW = 1e-7  # the least penalty that covers the rounding of float32 sums
INVERSE_TEMPERATURES = (1.0, 30.0)
_GOLDEN = (5**0.5 - 1) / 2
_SAVED_AS = {"held_out": "probes", "held_out_classes": "probe_classes"}


@dataclass(frozen=True)
class RidgeStatistics:
    """Sums over labelled rows z, whose width is even."""

    count: int
    gram: np.ndarray  # Σ zzᵀ: a float32 triangle, in LAPACK's rectangular full packed form
    class_sums: np.ndarray  # (width, classes)
    held_out: np.ndarray  # (≤ HELD_OUT_ROWS, width): the rows of lowest priority
    held_out_classes: np.ndarray
    priorities: np.ndarray

    @classmethod
    def of(
        cls, rows: np.ndarray, classes: np.ndarray, class_count: int, start: int
    ) -> "RidgeStatistics":
        """Sum float32 rows, the first of which is number `start` of the whole stream."""
        count, width = rows.shape
        gram = np.zeros(width * (width + 1) // 2, np.float32)
        gram = lapack.ssfrk(width, count, 1.0, rows.T, 0.0, gram, uplo="L", overwrite_c=True)
        sums = np.zeros((width, class_count))
        for label in np.unique(classes):
            sums[:, label] = rows[classes == label].sum(axis=0, dtype=np.float64)
        priorities = np.arange(start, start + count) * _GOLDEN % 1
        kept = np.argsort(priorities)[:HELD_OUT_ROWS]
        return cls(count, gram, sums, rows[kept], classes[kept].astype(np.int64), priorities[kept])

    def __add__(self, other: "RidgeStatistics") -> "RidgeStatistics":
        priorities = np.concatenate([self.priorities, other.priorities])
        kept = np.argsort(priorities)[:HELD_OUT_ROWS]
        return RidgeStatistics(
            self.count + other.count,
            self.gram + other.gram,
            self.class_sums + other.class_sums,
            np.concatenate([self.held_out, other.held_out])[kept],
            np.concatenate([self.held_out_classes, other.held_out_classes])[kept],
            priorities[kept],
        )

    def relabelled(self, places: np.ndarray, class_count: int) -> "RidgeStatistics":
        """The same sums among more classes, where class i is now class places[i]."""
        sums = np.zeros((len(self.class_sums), class_count))
        sums[:, places] = self.class_sums
        classes = places[self.held_out_classes].astype(np.int64)
        return RidgeStatistics(self.count, self.gram, sums, self.held_out, classes, self.priorities)

    @property
    def class_counts(self) -> np.ndarray:
        return self.class_sums[-1]  # the last input is the constant 1

    def state(self) -> Tree:
        return {_SAVED_AS.get(name, name): value for name, value in vars(self).items()}

    def __setstate__(self, state: Tree) -> None:
        """Pickles of earlier releases have the files' names."""
        fields = {saved: name for name, saved in _SAVED_AS.items()}
        vars(self).update({fields.get(name, name): value for name, value in state.items()})

    @classmethod
    def from_state(cls, tree: Tree, width: int, classes: int) -> "RidgeStatistics":
        require("the count of labels", tree["count"], whole(1, 2**62))
        held_out = saved_array(tree["probes"], np.float32, None, width)
        require("the number of held-out rows", len(held_out), whole(1, HELD_OUT_ROWS))
        held_out_classes = saved_array(tree["probe_classes"], np.int64, len(held_out))
        if not 0 <= held_out_classes.min() <= held_out_classes.max() < classes:
            raise ValueError("the read-out refers to a class that does not exist")
        return cls(
            tree["count"],
            saved_array(tree["gram"], np.float32, width * (width + 1) // 2),
            saved_array(tree["class_sums"], np.float64, width, classes),
            held_out,
            held_out_classes,
            saved_array(tree["priorities"], np.float64, len(held_out)),
        )


Tally = RidgeStatistics  # its name in pickles of earlier releases


@dataclass(frozen=True)
class Weights:
    """The solved regression. The weights include the softmax's inverse temperature."""

    weights: np.ndarray  # (width, classes)

    @classmethod
    def solve(cls, statistics: RidgeStatistics, brier: bool = False) -> "Weights":
        """Take the penalty whose held-out scores have the least squared error.

        That error can be flat where accuracy is not. `brier` adds that of the probabilities, which
        follows accuracy, but is too noisy alone where few held-out rows are wrong.
        """
        truth = np.zeros((len(statistics.held_out), statistics.class_sums.shape[1]))
        truth[np.arange(len(truth)), statistics.held_out_classes] = 1
        lowest, best = np.inf, None
        for penalty in PENALTIES * max(1.0, PENALTY_PER_ROW * statistics.count / PENALTIES[0]):
            if (fit := _fit(statistics, penalty, truth)) is None:
                continue
            error = np.square(fit[1] - truth).mean()
            if brier:
                error += np.square(
                    _probabilities(fit[1], statistics.held_out_classes) - truth
                ).mean()
            if error >= lowest:
                break
            lowest, best = error, fit
        if best is None:
            raise ValueError("the read-out's sums are not those of any images")
        weights, held_out = best
        # In C order, as a file returns them: the order changes how BLAS rounds.
        return cls(
            (weights * _inverse_temperature(held_out, statistics.held_out_classes)).astype(
                np.float32, order="C"
            )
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
        return Expansion.fit(features, network.blocks, network.design.landmarks, network.seed)

    def statistics(
        self, network: Network, rows: np.ndarray, classes: np.ndarray, class_count: int, start: int
    ) -> RidgeStatistics:
        return RidgeStatistics.of(rows, classes, class_count, start)

    def predictor(self, network: Network, statistics: RidgeStatistics) -> Weights:
        return Weights.solve(statistics, _counts_brier(network))

    def refitter(
        self, network: Network, rows: np.ndarray, others: np.ndarray
    ) -> Callable[[np.ndarray, np.ndarray, int], np.ndarray]:
        # The weights lie in the span of the rows, so a basis of it makes the same fit, but small.
        basis = np.linalg.qr(rows.T)[0]
        basis = np.pad(basis, ((0, 0), (0, basis.shape[1] % 2)))  # the statistics' width is even
        rows, others = rows @ basis, others @ basis
        return lambda chosen, classes, count: Weights.solve(
            RidgeStatistics.of(rows[chosen], classes, count, 0), _counts_brier(network)
        ).logits(others)

    def saved_encoder(self, network: Network, tree: Tree) -> Expansion:
        return Expansion.from_state(tree, sum(network.blocks))

    def saved_statistics(
        self, network: Network, tree: Tree, width: int, class_count: int
    ) -> RidgeStatistics:
        return RidgeStatistics.from_state(tree, width, class_count)

    def saved_predictor(
        self, network: Network, tree: Tree, width: int, class_count: int
    ) -> Weights:
        return Weights(saved_array(tree["weights"], np.float32, width, class_count))


def _counts_brier(network: Network) -> bool:
    """Only with reduced features: the other designs give, for a seed, what earlier releases do."""
    return network.design.reduced is not None


def _fit(
    statistics: RidgeStatistics, penalty: float, truth: np.ndarray
) -> tuple[np.ndarray, np.ndarray] | None:
    """Weights, and the scores that each held-out row would get had it been left out."""
    width = len(statistics.class_sums)
    matrix = statistics.gram.copy()
    # The packed form is a (width + 1) × (width / 2) matrix; its top two diagonals are the diagonal.
    matrix[0 :: width + 2] += penalty
    matrix[1 :: width + 2] += penalty
    factor, failed = lapack.spftrf(width, matrix, uplo="L", overwrite_a=True)
    if failed:
        return None
    weights, _ = lapack.spftrs(width, factor, statistics.class_sums.astype(np.float32), uplo="L")
    whitened = lapack.stfsm(1.0, factor, statistics.held_out.T, uplo="L")
    leverage = np.square(whitened).sum(axis=0, dtype=np.float64)[:, None]
    residuals = (truth - statistics.held_out @ weights) / np.maximum(1 - leverage, 1e-6)
    return weights, truth - residuals


def _probabilities(scores: np.ndarray, classes: np.ndarray) -> np.ndarray:
    from scipy.special import softmax  # prediction starts faster without it

    return softmax(_inverse_temperature(scores, classes) * scores, axis=1)


def _inverse_temperature(scores: np.ndarray, classes: np.ndarray) -> float:
    """The factor on the scores that gives held-out rows the highest likelihood.

    As in Platt's scaling, the targets are smoothed by one observation, so that rows without a
    mistake do not make the model certain.
    """
    from scipy.optimize import minimize_scalar  # prediction starts faster without these
    from scipy.special import log_softmax

    doubt = 1 / (len(scores) + 2)

    def loss(factor: float) -> float:
        logs = log_softmax(factor * scores, axis=1)
        return -(1 - doubt) * logs[np.arange(len(logs)), classes].mean() - doubt * logs.mean()

    return float(minimize_scalar(loss, bounds=INVERSE_TEMPERATURES, method="bounded").x)
