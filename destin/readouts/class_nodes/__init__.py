"""Class nodes: a Gaussian for each class on top of the hierarchy, whose density decides.

    features → `rotation` → `statistics` → `fitting` → `calibration` → `predictor`

The first components of a row are its head, and the rest its tail.
"""

from collections.abc import Callable

import numpy as np

from destin.hierarchy.network import Network
from destin.readouts.class_nodes.predictor import ClassPredictor
from destin.readouts.class_nodes.rotation import SAMPLE, Rotation
from destin.readouts.class_nodes.statistics import ClassStatistics
from destin.readouts.copies import Signatures
from destin.readouts.protocol import Tree
from seqshrink.toolkit import COVARIANCES, CovarianceType

MAX_FEATURES = 30_000  # their scatter then takes 1.8 GB


class ClassNodes:
    """The `protocol.Readout` that joins these parts."""

    knows_familiarity = True

    def check(self, network: Network, class_count: int) -> None:
        if (features := sum(network.blocks)) > MAX_FEATURES:
            raise ValueError(
                f"the class nodes would have {features:,} inputs, and the limit is "
                f"{MAX_FEATURES:,}; use fewer centroids, or a smaller grid"
            )

    def sample_size(self, network: Network) -> int:
        return SAMPLE

    def encoder(self, network: Network, features: np.ndarray) -> Rotation:
        spherical = _kind(network).intensity == 1  # other nodes find each axis's scale themselves
        return Rotation.fit(features, network.blocks, network.seed, whiten=spherical)

    def statistics(
        self,
        network: Network,
        rows: np.ndarray,
        classes: np.ndarray,
        class_count: int,
        signatures: Signatures,
    ) -> ClassStatistics:
        return ClassStatistics.of(_kind(network), rows, classes, class_count, signatures)

    def predictor(self, network: Network, statistics: ClassStatistics) -> ClassPredictor:
        # Prediction starts faster without SciPy's optimisers.
        from destin.readouts.class_nodes.calibration import calibrated
        from destin.readouts.class_nodes.fitting import Fitting

        fitting = Fitting(_kind(network), statistics)
        return calibrated(fitting, fitting.choose(), len(statistics.heads))

    def refitter(
        self, network: Network, rows: np.ndarray, others: np.ndarray
    ) -> Callable[[np.ndarray, np.ndarray, int], np.ndarray]:
        return lambda chosen, classes, count: self.predictor(
            network, self.statistics(network, rows[chosen], classes, count, None)
        ).logits(others)

    def saved_encoder(self, network: Network, tree: Tree) -> Rotation:
        return Rotation.from_state(tree, sum(network.blocks))

    def saved_statistics(
        self, network: Network, tree: Tree, width: int, class_count: int
    ) -> ClassStatistics:
        return ClassStatistics.from_state(_kind(network), tree, width, class_count)

    def saved_predictor(
        self, network: Network, tree: Tree, width: int, class_count: int
    ) -> ClassPredictor:
        return ClassPredictor.from_state(tree, width, class_count)


def _kind(network: Network) -> CovarianceType:
    return COVARIANCES[network.design.covariance]
