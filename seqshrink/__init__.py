"""Streaming shrinkage covariance, with its inverse and log-determinant kept current."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from seqshrink.storage import load, save
from seqshrink.updater import ShrinkageUpdater

if TYPE_CHECKING:
    from seqshrink.estimators.covariance import ShrinkageCovariance
    from seqshrink.estimators.discriminant import StreamingLDA, StreamingQDA

__all__ = [
    "ShrinkageCovariance",
    "ShrinkageUpdater",
    "StreamingLDA",
    "StreamingQDA",
    "load",
    "save",
]

# These load scikit-learn, so they wait until someone asks for them.
_ESTIMATOR_MODULES = {
    "ShrinkageCovariance": "covariance",
    "StreamingLDA": "discriminant",
    "StreamingQDA": "discriminant",
}


def __getattr__(name: str) -> Any:
    if name not in _ESTIMATOR_MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.estimators.{_ESTIMATOR_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
