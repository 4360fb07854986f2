"""destin predict, for a detector"""

import os
from collections import Counter
from collections.abc import Sequence
from pathlib import Path, PurePath
from typing import Any

from destin.cli import inputs
from destin.cli.detect import common
from destin.cli.records import write_csv, write_json
from destin.cli.terminal import say
from destin.data import ImageFormat
from destin.data.defects.sets import Photographs, is_example
from destin.data.text import counted
from destin.report.heat import overlay, scale
from seqshrink.toolkit import atomic_write

_LONGEST_NAME = 200  # bytes; file systems allow 255


def run(
    path: Path,
    paths: list[Path],
    reading: inputs.InputOptions,
    changes: dict[str, Any],
    folder: Path | None,
    as_json: bool,
) -> int:
    detector = common.loaded(path, changes)
    if folder is not None:
        inputs.check_writable(folder / "map.png")
    records: list[dict[str, Any]] = []
    groups, skipped = _open(paths, reading, detector.image_format_)
    targets = iter(map_names([name for group in groups for name in group.names]))
    threshold = detector.threshold_
    for group in groups:
        for index, image in enumerate(detector.score_images(group)):
            label = "anomalous" if image.score > threshold else "normal"
            records.append({"path": group.names[index], "label": label, "score": image.score})
            if folder is not None:
                picture = overlay(group.images.original(index), image.cells, threshold)
                with atomic_write(target := folder / next(targets)) as file:
                    picture.save(file, "png", compress_level=1)
                records[-1] |= {"map": str(target)} if as_json else {}
    (write_json if as_json else write_csv)(records)
    if folder is not None:
        low, high = scale(threshold)
        say(
            f"Wrote {counted(len(records), 'map')} to {folder}. Colour starts at {low:.2f}, turns "
            f"red at the threshold of {threshold:.2f}, and is darkest from {high:.2f}."
        )
    return inputs.SKIPPED if skipped else 0


def map_names(names: Sequence[str]) -> list[str]:
    """Distinct file names, from the parts of the paths in which the images differ."""
    paths = [PurePath(name) for name in names]
    shared = len(os.path.commonprefix([path.parts[:-1] for path in paths]))  # noqa: RUF071
    taken: Counter[str] = Counter()
    result = []
    for path in paths:
        folders = [part for part in path.parts[shared:-1] if part not in (path.anchor, "..")]
        stem = "_".join([*folders, path.name if "#" in path.suffix else path.stem])
        stem = os.fsencode(stem)[-_LONGEST_NAME:].decode(errors="ignore")
        taken[stem.casefold()] += 1
        repeat = taken[stem.casefold()]
        result.append(f"{stem}_map{repeat if repeat > 1 else ''}.png")
    return result


def _open(
    paths: list[Path], reading: inputs.InputOptions, like: ImageFormat
) -> tuple[list[Photographs], bool]:
    """The images, and whether any was skipped."""
    if len(paths) == 1 and is_example(paths[0]):
        found = common.opened(None, None, like)
        return [common.testing_images(found, like)], False
    given = reading.for_prediction(paths, like)
    groups = [Photographs(group.images, group.names or [], []) for group in given.groups]
    return groups, bool(given.skipped)
