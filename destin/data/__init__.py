"""Images from arrays, files and torchvision, behind one lazy interface.

The names load on first use, so that a program which has arrays loads no reader of files.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from destin.data.dataset import Dataset, Split
    from destin.data.image_format import ImageFormat
    from destin.data.images import Images
    from destin.data.inputs import Inputs, open_files, open_inputs
    from destin.data.labels.sampling import stratified_indices
    from destin.data.python.arrays import as_images
    from destin.data.python.labels import check_labels
    from destin.data.python.reader import read_dataset
    from destin.data.sources import open_dataset

__all__ = [
    "Dataset",
    "ImageFormat",
    "Images",
    "Inputs",
    "Split",
    "as_images",
    "check_labels",
    "open_dataset",
    "open_files",
    "open_inputs",
    "read_dataset",
    "stratified_indices",
]

_MODULES = {
    **dict.fromkeys(("Dataset", "Split"), "dataset"),
    **dict.fromkeys(("Inputs", "open_files", "open_inputs"), "inputs"),
    "ImageFormat": "image_format",
    "Images": "images",
    "as_images": "python.arrays",
    "check_labels": "python.labels",
    "open_dataset": "sources",
    "read_dataset": "python.reader",
    "stratified_indices": "labels.sampling",
}

if not TYPE_CHECKING:  # or a type checker would accept any name

    def __getattr__(name: str) -> Any:
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
