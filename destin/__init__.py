"""A DeSTIN-style hierarchy whose centroids keep full shrinkage covariances.

The names in `__all__` are the public interface; the modules are not. They load on first use, so
that the command line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

import seqshrink  # noqa: F401  (it keeps the module names in old pickles importable)

if TYPE_CHECKING:
    from destin.data import read_dataset
    from destin.data.defects.reader import read_defects
    from destin.estimators import Destin, DestinClassifier, load
    from destin.estimators.checkpointing import use_checkpoint
    from destin.estimators.detector import DestinDetector
    from destin.hierarchy.spec import LayerSpec
    from destin.predictor import load_predictor
    from destin.report.comparison import compare
    from destin.report.defect_comparison import compare_detectors
    from destin.report.defect_evaluation import evaluate_detector
    from destin.report.page import write_report
    from destin.training.dask_connection import use_dask

__all__ = [
    "Destin",
    "DestinClassifier",
    "DestinDetector",
    "LayerSpec",
    "compare",
    "compare_detectors",
    "evaluate_detector",
    "load",
    "load_predictor",
    "read_dataset",
    "read_defects",
    "use_checkpoint",
    "use_dask",
    "write_report",
]

_MODULES = {
    "DestinDetector": "estimators.detector",
    "LayerSpec": "hierarchy.spec",
    "compare": "report.comparison",
    "compare_detectors": "report.defect_comparison",
    "evaluate_detector": "report.defect_evaluation",
    "load_predictor": "predictor",
    "read_dataset": "data",
    "read_defects": "data.defects.reader",
    "use_checkpoint": "estimators.checkpointing",
    "use_dask": "training.dask_connection",
    "write_report": "report.page",
}  # the other names are those of `estimators`


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'destin' has no attribute {name!r}")
    return getattr(import_module(f"destin.{_MODULES.get(name, 'estimators')}"), name)


def __dir__() -> list[str]:
    return __all__
