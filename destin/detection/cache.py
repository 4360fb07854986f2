"""Features that wait on disk, since each fold needs them again and memory must not grow."""

import pickle
from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

from destin.data import Images
from destin.data.files.cache import scratch_file, unpacking
from destin.detection import folds
from destin.detection.fitted import ROUND_IMAGES, Description, FittedState
from destin.progress import Report
from destin.threads import map_chunks, pieces


class FeatureCache:
    """The descriptions of some images in a nameless scratch file, with a sketch of each."""

    def __init__(self, images: Images, report: Report) -> None:
        self._images, self._report, self._file = images, report, scratch_file()
        self._starts: list[int] = []
        self.weights: list[np.ndarray] = []  # of each image's cells
        self.sketches = np.empty((len(images), folds.SKETCH_LENGTH), np.float16)

    def fill(self, state: FittedState) -> None:
        """Describe the images, unless that has been done."""
        count = len(self._images)
        for rows in pieces(count, ROUND_IMAGES) if not self._starts else ():
            self._report("Describing", int(rows[0]), count)
            with unpacking("The images' features"):
                self._append(state, rows)
            self._report("Describing", int(rows[-1]) + 1, count)

    def distances(self, state: FittedState, rows: np.ndarray) -> np.ndarray:
        """These images' distances from the state's nodes, in float16."""
        scorers = state.scorers()

        def of(images: Sequence[Description]) -> np.ndarray:
            maps = map_chunks(lambda i: state.distances(scorers, images[i[0]]), len(images), 1)
            return np.array(maps, np.float16)

        return np.concatenate(list(map(of, self.rounds(rows))))

    def update(self, state: FittedState, rows: np.ndarray) -> FittedState:
        for images in self.rounds(rows):
            state = state.updated(images)
        return state

    def rounds(self, rows: np.ndarray) -> Iterator[Sequence[Description]]:
        for part in pieces(len(rows), ROUND_IMAGES):
            yield [self._read(row) for row in rows[part].tolist()]

    def close(self) -> None:
        with suppress(OSError):  # a full disk has been reported already
            self._file.close()

    def _read(self, row: int) -> Description:
        self._file.seek(self._starts[row])
        return pickle.load(self._file)

    def _append(self, state: FittedState, rows: np.ndarray) -> None:
        def describe(place: np.ndarray) -> Description:
            view = state.preprocessor.view(self._images, row := rows[place[0]])
            self.sketches[row] = folds.sketch(view.image)
            return state.describe(view)

        for image in map_chunks(describe, len(rows), 1):
            self.weights.append(image.weights.astype(np.float16))
            self._starts.append(self._file.tell())
            pickle.dump(image, self._file, pickle.HIGHEST_PROTOCOL)
        self._file.flush()
