"""Images from arrays, files and torchvision, behind one lazy interface."""

from destin.data.dataset import Dataset, Split
from destin.data.image_format import ImageFormat
from destin.data.images import Images
from destin.data.labels.sampling import stratified_indices
from destin.data.python.arrays import as_images
from destin.data.sources import open_dataset, open_files

__all__ = [
    "Dataset",
    "ImageFormat",
    "Images",
    "Split",
    "as_images",
    "open_dataset",
    "open_files",
    "stratified_indices",
]
