"""Images that training makes for itself, out of images that were already opened."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from destin.data import ImageFormat, Images


@dataclass(eq=False)
class Held(Images):
    """Images that have been read, and so are scaled and arranged already."""

    array: np.ndarray
    format: ImageFormat

    def __len__(self) -> int:
        return len(self.array)

    def read(self, indices: ArrayLike) -> np.ndarray:
        return self.array[np.asarray(indices, np.intp)]

    def take(self, indices: ArrayLike) -> "Held":
        return Held(self.read(indices), self.format)


class Joined(Images):
    """Two sets of images as one. Image i is number order[i] of the first followed by the second."""

    def __init__(self, first: Images, second: Images, order: np.ndarray | None = None) -> None:
        if first.shape != second.shape:
            raise ValueError(
                f"the unlabelled images have shape {second.shape}; expected {first.shape}"
            )
        self.format, self._first, self._second = first.format, first, second
        self._order = np.arange(len(first) + len(second)) if order is None else order

    def __len__(self) -> int:
        return len(self._order)

    def read(self, indices: ArrayLike) -> np.ndarray:
        early, first_rows, second_rows = self._split(indices)
        out = np.empty((len(early), *self.shape), np.float32)
        out[early], out[~early] = self._first.read(first_rows), self._second.read(second_rows)
        return out

    def take(self, indices: ArrayLike) -> "Joined":
        early, first_rows, second_rows = self._split(indices)
        order = np.argsort(np.argsort(~early, kind="stable"))
        return Joined(self._first.take(first_rows), self._second.take(second_rows), order)

    def own_shape(self, index: int) -> tuple[int, int]:
        images, row = self._place(index)
        return images.own_shape(row)

    def original(self, index: int, shape: tuple[int, int] | None = None) -> np.ndarray:
        images, row = self._place(index)
        return images.original(row, shape)

    def _place(self, index: int) -> tuple[Images, int]:
        row, count = int(self._order[index]), len(self._first)
        return (self._first, row) if row < count else (self._second, row - count)

    def _split(self, indices: ArrayLike) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        rows = self._order[np.asarray(indices, np.intp)]
        early = rows < len(self._first)
        return early, rows[early], rows[~early] - len(self._first)
