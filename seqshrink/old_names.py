"""The names that modules of both packages had in earlier releases.

Pickles name the module of every class in them, so these names must stay importable. Each one gives
today's module. Nothing is imported until an old name is asked for.
"""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED = {
    "seqshrink.approximate": "seqshrink.inverse.approximate",
    "seqshrink.archive": "seqshrink.storage.archive",
    "seqshrink.bank.diagonal": "seqshrink.gaussians.diagonal",
    "seqshrink.bank.gaussians": "seqshrink.gaussians.collection",
    "seqshrink.basis": "seqshrink.inverse.basis",
    "seqshrink.exact": "seqshrink.inverse.exact",
    "seqshrink.factors": "seqshrink.inverse.factors",
    "seqshrink.mixture.density": "seqshrink.gaussians.density",
    "seqshrink.mixture.detector": "seqshrink.mixture.outliers",
    "seqshrink.mixture.shapes": "seqshrink.gaussians.structures",
    "seqshrink.predictive.probes": "seqshrink.gaussians.reservoir",
    "seqshrink.rule": "seqshrink.inverse.rule",
    "destin.augmentations": "destin.hierarchy.augmentations",
    "destin.beliefs": "destin.hierarchy.beliefs",
    "destin.detection.backbones": "destin.backbones",
    "destin.detection.eye": "destin.storage.old_detectors",
    "destin.detection.ledger": "destin.storage.old_detectors",
    "destin.detection.model": "destin.storage.old_detectors",
    "destin.detection.nodes": "destin.storage.old_detectors",
    "destin.detection.recipe": "destin.storage.old_detectors",
    "destin.frontend": "destin.hierarchy.frontend",
    "destin.landmarks": "destin.readouts.landmarks",
    "destin.layer": "destin.hierarchy.layer",
    "destin.model": "destin.training.model",
    "destin.network": "destin.hierarchy.network",
    "destin.node": "destin.hierarchy.node",
    "destin.online": "destin.training.streams",
    "destin.presets": "destin.hierarchy.presets",
    "destin.readout": "destin.readouts.ridge",
    "destin.readouts.class_nodes.familiarity": "destin.readouts.class_nodes.anomaly_score",
    "destin.readouts.class_nodes.gaussians": "destin.readouts.class_nodes.predictor",
    "destin.readouts.class_nodes.pooled": "seqshrink.gaussians.tied_scatter",
    "destin.readouts.class_nodes.tally": "destin.readouts.class_nodes.statistics",
    "destin.spec": "destin.hierarchy.spec",
}
RENAMED_CLASSES = {
    "seqshrink.bank.gaussians": {"Bank": "Gaussians"},
    "seqshrink.mixture.detector": {"Detector": "MixtureDetector"},
    "seqshrink.predictive.probes": {"Probes": "Reservoir"},
    "destin.readouts.class_nodes.familiarity": {"Gauge": "AnomalyScore"},
    "destin.readouts.class_nodes.gaussians": {"Gaussians": "ClassPredictor"},
    "destin.readouts.class_nodes.pooled": {
        "Matrix": "PackedScatter",
        "Diagonal": "DiagonalScatter",
    },
    "destin.readouts.class_nodes.tally": {"ClassTally": "ClassStatistics"},
    "destin.readout": {"Readout": "Weights"},
}


class _OldNames:
    """A finder and loader for `sys.meta_path`, asked only after the usual ones find nothing."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        today = import_module(MOVED[module.__name__])
        if renamed := RENAMED_CLASSES.get(module.__name__):
            vars(module)["__getattr__"] = lambda name: getattr(today, renamed.get(name) or name)
        else:
            sys.modules[module.__name__] = today


def install() -> None:
    sys.meta_path.append(_OldNames())
