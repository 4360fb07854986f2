"""The ridge read-out: regression on one-hot labels, from sums that merge.

So it learns in one pass, in constant memory, on any number of machines, and can take new classes
later. The penalty and the probabilities are set by exact leave-one-out on a few rows that it keeps.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from destin.checks import require, saved_array, whole
from destin.hierarchy.network import Network
from destin.readouts.copies import Signatures
from destin.readouts.held_out import MOST_GROUPS, Groups
from destin.readouts.landmarks import LEAST_IMAGES, Expansion
from destin.readouts.products import product
from destin.readouts.protocol import Tree, softmax
from seqshrink.toolkit import lapack

MAX_INPUTS = 30_000
PENALTIES = 0.01 * 6.0 ** np.arange(8)  # tried in order until the error rises
PENALTY_PER_ROW = 1e-7  # the least penalty that covers the rounding of float32 sums
INVERSE_TEMPERATURES = (1.0, 30.0)
USUAL_INVERSE_TEMPERATURE = 10.0  # for one image of each class, where nothing can be held out


@dataclass(frozen=True)
class RidgeStatistics:
    """Sums over labelled rows z, whose width is even."""

    count: int
    gram: np.ndarray  # Σ zzᵀ: a float32 triangle, in LAPACK's rectangular full packed form
    class_sums: np.ndarray  # (width, classes)
    groups: Groups  # for leave-one-out

    @classmethod
    def of(
        cls, rows: np.ndarray, classes: np.ndarray, class_count: int, signatures: Signatures = None
    ) -> "RidgeStatistics":
        """Sum float32 rows."""
        count, width = rows.shape
        gram = np.zeros(width * (width + 1) // 2, np.float32)
        gram = lapack.ssfrk(width, count, 1.0, rows.T, 0.0, gram, uplo="L", overwrite_c=True)
        sums = np.zeros((width, class_count))
        for label in np.unique(classes):
            sums[:, label] = rows[classes == label].sum(axis=0, dtype=np.float64)
        return cls(count, gram, sums, Groups.of(rows, classes, signatures))

    def __add__(self, other: "RidgeStatistics") -> "RidgeStatistics":
        return RidgeStatistics(
            self.count + other.count,
            self.gram + other.gram,
            self.class_sums + other.class_sums,
            self.groups.joined(other.groups),
        )

    def relabelled(self, places: np.ndarray, class_count: int) -> "RidgeStatistics":
        """The same sums among more classes, where class i is now class places[i]."""
        sums = np.zeros((len(self.class_sums), class_count))
        sums[:, places] = self.class_sums
        groups = self.groups._replace(classes=places[self.groups.classes].astype(np.int64))
        return RidgeStatistics(self.count, self.gram, sums, groups)

    @property
    def class_counts(self) -> np.ndarray:
        return self.class_sums[-1]  # the last input is the constant 1

    @property
    def distinct_count(self) -> int:
        return round(self.count / self.groups.sizes.mean())

    @property
    def held_out(self) -> np.ndarray:
        return self.groups.rows

    def state(self) -> Tree:
        rows, classes, priorities, sizes = self.groups
        sums = {"count": self.count, "gram": self.gram, "class_sums": self.class_sums}
        kept = {"probes": rows, "probe_classes": classes, "priorities": priorities}
        return sums | kept | ({"copies": sizes} if sizes.max() > 1 else {})

    @classmethod
    def from_state(cls, tree: Tree, width: int, classes: int) -> "RidgeStatistics":
        require("the count of labels", tree["count"], whole(1, 2**62))
        rows = saved_array(tree["probes"], np.float32, None, width)
        require("the number of held-out rows", len(rows), whole(1, MOST_GROUPS))
        groups = Groups(
            rows,
            saved_array(tree["probe_classes"], np.int64, len(rows)),
            saved_array(tree["priorities"], np.float64, len(rows)),
            saved_array(tree.get("copies", np.ones(len(rows), np.int64)), np.int64, len(rows)),
        )
        if not 0 <= groups.classes.min() <= groups.classes.max() < classes:
            raise ValueError("the read-out refers to a class that does not exist")
        require("the least count of copies", groups.sizes.min(), whole(1, tree["count"]))
        return cls(
            tree["count"],
            saved_array(tree["gram"], np.float32, width * (width + 1) // 2),
            saved_array(tree["class_sums"], np.float64, width, classes),
            groups,
        )

    def __setstate__(self, state: Tree) -> None:
        if "probes" in state:  # a pickle of an earlier release, which has a file's layout
            state = vars(self.from_state(state, *state["class_sums"].shape))
        vars(self).update(state)


Tally = RidgeStatistics  # its name in pickles of earlier releases


@dataclass(frozen=True)
class Weights:
    """The solved regression. The weights include the softmax's inverse temperature."""

    weights: np.ndarray  # (width, classes)

    @classmethod
    def solve(cls, statistics: RidgeStatistics) -> "Weights":
        """Take the penalty with the least held-out error, of scores plus probabilities.

        The scores' squared error can be flat where accuracy is not. The probabilities' (the Brier
        score) follows accuracy, but is too noisy alone where few held-out rows are wrong.
        """
        groups = statistics.groups
        truth = groups.classes[:, None] == np.arange(statistics.class_sums.shape[1])
        # A class of one distinct image vanishes when that is left out. It is judged as fitted, or
        # the larger classes would choose a penalty that drowns it.
        lone = groups.sizes == statistics.class_counts[groups.classes]
        lowest, best = np.inf, None
        for penalty in PENALTIES * max(1.0, PENALTY_PER_ROW * statistics.count / PENALTIES[0]):
            if (fit := _fit(statistics, penalty, truth)) is None:
                continue
            weights, held_out = fit
            factor = USUAL_INVERSE_TEMPERATURE
            if not lone.all():
                factor = _inverse_temperature(held_out, groups.classes)
            held_out[lone] = groups.rows[lone] @ weights
            error = np.square([held_out - truth, softmax(factor * held_out) - truth]).mean()
            if error >= lowest:
                break
            lowest, best = error, weights * factor
        if best is None:
            raise ValueError("the read-out's sums are not those of any images")
        # In C order, as a file returns them: the order changes how BLAS rounds.
        return cls(best.astype(np.float32, order="C"))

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
        self,
        network: Network,
        rows: np.ndarray,
        classes: np.ndarray,
        class_count: int,
        signatures: Signatures,
    ) -> RidgeStatistics:
        return RidgeStatistics.of(rows, classes, class_count, signatures)

    def predictor(self, network: Network, statistics: RidgeStatistics) -> Weights:
        return Weights.solve(statistics)

    def refitter(
        self, network: Network, rows: np.ndarray, others: np.ndarray
    ) -> Callable[[np.ndarray, np.ndarray, int], np.ndarray]:
        # The weights lie in the span of the rows, so a basis of it makes the same fit, but small.
        basis = np.linalg.qr(rows[:, :-1].T)[0]
        basis = np.pad(basis, ((0, 0), (0, 1 - basis.shape[1] % 2)))  # the width must be even
        rows, others = (np.hstack([part[:, :-1] @ basis, part[:, -1:]]) for part in (rows, others))
        return lambda chosen, classes, count: Weights.solve(
            RidgeStatistics.of(rows[chosen], classes, count)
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


def _fit(
    statistics: RidgeStatistics, penalty: float, truth: np.ndarray
) -> tuple[np.ndarray, np.ndarray] | None:
    """Weights, and the scores that each group of copies would get had it been left out."""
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
    leverage = (statistics.groups.sizes * np.square(whitened).sum(axis=0, dtype=np.float64))[
        :, None
    ]
    residuals = (truth - statistics.held_out @ weights) / np.maximum(1 - leverage, 1e-6)
    return weights, truth - residuals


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
