"""Streaming shrinkage covariance, with its inverse and log-determinant kept current.

The names in `__all__` are the public interface. They load on first use, so that only an estimator
brings in scikit-learn.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from seqshrink import old_names

if TYPE_CHECKING:
    from seqshrink.estimators.covariance import ShrinkageCovariance
    from seqshrink.estimators.detector import StreamingDetector
    from seqshrink.estimators.discriminant import StreamingLDA, StreamingQDA
    from seqshrink.estimators.mixture import StreamingMixture
    from seqshrink.estimators.monitor import StreamingMonitor
    from seqshrink.estimators.river import RiverDetector
    from seqshrink.storage import load, save
    from seqshrink.updater import ShrinkageUpdater

__all__ = [
    "RiverDetector",
    "ShrinkageCovariance",
    "ShrinkageUpdater",
    "StreamingDetector",
    "StreamingLDA",
    "StreamingMixture",
    "StreamingMonitor",
    "StreamingQDA",
    "load",
    "save",
]

_MODULES = {
    "RiverDetector": "estimators.river",
    "ShrinkageCovariance": "estimators.covariance",
    "ShrinkageUpdater": "updater",
    "StreamingDetector": "estimators.detector",
    "StreamingLDA": "estimators.discriminant",
    "StreamingMixture": "estimators.mixture",
    "StreamingMonitor": "estimators.monitor",
    "StreamingQDA": "estimators.discriminant",
    "load": "storage",
    "save": "storage",
}

old_names.install()


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
