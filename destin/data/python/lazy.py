"""Lazy images that behave as an array, so that scikit-learn's tools can index and split them."""

from typing import Any

import numpy as np

from destin.data.images import Images


class ImageArray:
    """A float32 array of shape (n, height, width, channels), whose rows are read on demand.

    A slice, a mask or a list of rows gives another lazy array. `np.asarray` reads them all.
    """

    dtype = np.dtype(np.float32)

    def __init__(self, images: Images) -> None:
        self.images = images

    @property
    def shape(self) -> tuple[int, ...]:
        return len(self), *self.images.shape

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __len__(self) -> int:
        return len(self.images)

    def __repr__(self) -> str:
        return f"<lazy array of shape {self.shape}>"

    def __getitem__(self, key: Any) -> Any:
        first, *rest = key if isinstance(key, tuple) and key else (key,)
        if first is Ellipsis or first is None:
            return np.asarray(self)[key]
        rows = np.arange(len(self))[first]
        if rows.ndim == 1 and all(part is Ellipsis for part in rest):
            return ImageArray(self.images.take(rows))
        values = self.images.read(rows.ravel())
        places = np.arange(rows.size).reshape(rows.shape)
        return values[(slice(None) if isinstance(first, slice) else places, *rest)]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return self.images.__array__(dtype, copy)
