"""Any read-out, on a `Reduction` of the features. `Design.reduced` asks for it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from destin.hierarchy.network import Network
from destin.readouts.copies import Signatures
from destin.readouts.protocol import Encoder, Predictor, Readout, Statistics, Tree
from destin.readouts.reduction import Reduction

SAMPLE = 2000  # images to which the components are fitted; each cell of each is a sample
MAX_FEATURES = 100_000  # fitting takes three copies of the sample's: 2.4 GB


@dataclass(frozen=True)
class Chain:
    """A reduction, and then a read-out's own encoder."""

    reduction: Reduction
    encoder: Encoder

    @property
    def width(self) -> int:
        return self.encoder.width

    def apply(self, features: np.ndarray) -> np.ndarray:
        return self.encoder.apply(self.reduction.apply(features))

    def settings(self) -> dict[str, str]:
        return {"features reduced to": f"{self.reduction.width:,}"} | self.encoder.settings()

    def state(self) -> Tree:
        return {"reduction": self.reduction.state(), "encoder": self.encoder.state()}


@dataclass(frozen=True)
class _Narrowed(Network):
    """A network as the inner read-out sees it: its features are one block of components."""

    width: int = 0

    @classmethod
    def of(cls, network: Network, width: int) -> "_Narrowed":
        return cls(network.design, network.layers, network.seed, network.seen, width)

    @property
    def maps(self) -> list[tuple[int, int]]:
        return [(self.width, 1)]


@dataclass(frozen=True)
class Reduced:
    """The `protocol.Readout` that gives another one at most `count` inputs."""

    inner: Readout
    count: int

    @property
    def knows_familiarity(self) -> bool:
        return self.inner.knows_familiarity

    def check(self, network: Network, class_count: int) -> None:
        if (features := sum(network.blocks)) > MAX_FEATURES:
            raise ValueError(
                f"the read-out would reduce {features:,} features, and the limit is "
                f"{MAX_FEATURES:,}; use fewer centroids, or a smaller grid"
            )
        self.inner.check(_Narrowed.of(network, min(features, self.count)), class_count)

    def sample_size(self, network: Network) -> int:
        return max(self.inner.sample_size(network), SAMPLE)

    def encoder(self, network: Network, features: np.ndarray) -> Chain:
        reduction = Reduction.fit(features[:SAMPLE], network.maps, self.count)
        starts = range(0, len(features), SAMPLE)
        rows = np.vstack([reduction.apply(features[start : start + SAMPLE]) for start in starts])
        return Chain(reduction, self.inner.encoder(_Narrowed.of(network, reduction.width), rows))

    def statistics(
        self,
        network: Network,
        rows: np.ndarray,
        classes: np.ndarray,
        class_count: int,
        signatures: Signatures,
    ) -> Statistics:
        return self.inner.statistics(network, rows, classes, class_count, signatures)

    def predictor(self, network: Network, statistics: Any) -> Predictor:
        return self.inner.predictor(network, statistics)

    def refitter(
        self, network: Network, rows: np.ndarray, others: np.ndarray
    ) -> Callable[[np.ndarray, np.ndarray, int], np.ndarray]:
        return self.inner.refitter(network, rows, others)

    def saved_encoder(self, network: Network, tree: Tree) -> Chain:
        reduction = Reduction.from_state(tree["reduction"], network.maps)
        narrowed = _Narrowed.of(network, reduction.width)
        return Chain(reduction, self.inner.saved_encoder(narrowed, tree["encoder"]))

    def saved_statistics(
        self, network: Network, tree: Tree, width: int, class_count: int
    ) -> Statistics:
        return self.inner.saved_statistics(network, tree, width, class_count)

    def saved_predictor(
        self, network: Network, tree: Tree, width: int, class_count: int
    ) -> Predictor:
        return self.inner.saved_predictor(network, tree, width, class_count)
