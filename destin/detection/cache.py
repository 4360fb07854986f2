"""Features that wait on disk, since each fold needs them again and memory must not grow."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from destin.data import Images
from destin.data.files.cache import scratch_file, unpacking
from destin.detection import folds
from destin.detection.fitted import ROUND_IMAGES, FittedState, mark
from destin.progress import Report
from destin.threads import map_chunks, pieces


class FeatureCache:
    """The features of some images in a scratch file, with a sketch and a checksum of each."""

    def __init__(self, state: FittedState) -> None:
        self._eye, self._file = state.extractor, scratch_file()
        self._shapes = [(*state.grid, nodes.centres.shape[1]) for nodes in state.nodes]
        self._bytes = 4 * sum(int(np.prod(shape)) for shape in self._shapes)
        self.sketches: list[np.ndarray] = []
        self.marks: list[int] = []

    def fill(self, images: Images, report: Report) -> None:
        for rows in pieces(len(images), ROUND_IMAGES):
            report("Describing", int(rows[0]), len(images))
            with unpacking("The images' features"):
                self._append(images.take(rows))
        report("Describing", len(images), len(images))

    def each(self, rows: np.ndarray) -> Iterator[list[np.ndarray]]:
        for row in rows[:, None]:
            yield [group[0] for group in self._read(row)]

    def update(self, state: FittedState, rows: np.ndarray) -> FittedState:
        for part in pieces(len(rows), ROUND_IMAGES):
            state = state.updated(self._read(rows[part]))
        return state

    def close(self) -> None:
        with suppress(OSError):  # a full disk has been reported already
            self._file.close()

    def _read(self, rows: np.ndarray) -> list[np.ndarray]:
        groups = [np.empty((len(rows), *shape), np.float32) for shape in self._shapes]
        for place, row in enumerate(rows.tolist()):
            self._file.seek(row * self._bytes)
            for group in groups:
                values = np.frombuffer(self._file.read(group[place].nbytes), np.float32)
                group[place] = values.reshape(group.shape[1:])
        return groups

    def _append(self, images: Images) -> None:
        def describe(row: np.ndarray) -> tuple[list[np.ndarray], np.ndarray, int]:
            image = images.read(row)[0]
            return self._eye.features(image), folds.sketch(image), mark(image)

        for groups, sketch, checksum in map_chunks(describe, len(images), 1):
            self._file.writelines(group.tobytes() for group in groups)
            self.sketches.append(sketch)
            self.marks.append(checksum)
        self._file.flush()
