"""Features that wait on disk, since each fold needs them again and memory must not grow."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from destin.data import Images
from destin.data.files.cache import scratch_file, unpacking
from destin.detection import folds
from destin.detection.model import ROUND_IMAGES, Knowledge, mark
from destin.progress import Report
from destin.threads import map_chunks, pieces


class Shelf:
    """The features of some images in a scratch file, with a sketch and a checksum of each."""

    def __init__(self, knowledge: Knowledge) -> None:
        self._eye, self._file = knowledge.eye, scratch_file()
        self._shapes = [(*knowledge.grid, nodes.centres.shape[1]) for nodes in knowledge.nodes]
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
        for row in rows.tolist():
            self._file.seek(row * self._bytes)
            yield [
                np.frombuffer(self._file.read(4 * int(np.prod(shape))), np.float32).reshape(shape)
                for shape in self._shapes
            ]

    def teach(self, knowledge: Knowledge, rows: np.ndarray) -> Knowledge:
        for part in pieces(len(rows), ROUND_IMAGES):
            groups = [np.stack(group) for group in zip(*self.each(rows[part]), strict=True)]
            knowledge = knowledge.taught(groups)
        return knowledge

    def close(self) -> None:
        with suppress(OSError):  # a full disk has been reported already
            self._file.close()

    def _append(self, images: Images) -> None:
        def describe(row: np.ndarray) -> tuple[list[np.ndarray], np.ndarray, int]:
            image = images.read(row)[0]
            return self._eye.features(image), folds.sketch(image), mark(image)

        for groups, sketch, checksum in map_chunks(describe, len(images), 1):
            self._file.writelines(group.tobytes() for group in groups)
            self.sketches.append(sketch)
            self.marks.append(checksum)
        self._file.flush()
