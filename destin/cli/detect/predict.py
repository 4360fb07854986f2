"""destin predict, for a detector"""

import os
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path, PurePath
from typing import Any

from PIL import Image

from destin.cli import inputs
from destin.cli.answers import Answers, Record
from destin.cli.detect.common import loaded
from destin.cli.terminal import say
from destin.data import Images, Split
from destin.data.defects.sets import is_example, open_defects
from destin.data.text import counted
from destin.detection.findings import Finding
from destin.report.heat import overlay, scale
from seqshrink.toolkit import atomic_write

ANOMALOUS = 4  # the exit status of --fail-on-anomaly
_LONGEST_NAME = 200  # bytes; file systems allow 255


def run(
    path: Path,
    paths: list[Path],
    options: inputs.InputOptions,
    changes: dict[str, Any],
    folders: dict[str, Path],
    as_json: bool,
    fail_on_anomaly: bool,
) -> int:
    """`folders` say where to write each image's "map" and "mask", if anywhere."""
    detector = loaded(path, changes)
    for kind, folder in folders.items():
        inputs.check_writable(folder / f"{kind}.png")
    layers: Counter[str | None] = Counter()
    taken: Counter[str] = Counter()

    def records_of(groups: Sequence[Split]) -> Iterator[Record]:
        names = [name for group in groups for name in group.names or []]
        targets = {kind: iter(map_names(names, kind, taken)) for kind in folders}
        for group in groups:
            findings = zip(group.names or [], detector.inspect(group.images), strict=True)
            for index, (name, finding) in enumerate(findings):
                record = {"path": name} | finding.to_dict()
                layers[finding.layer] += 1
                if finding.note:
                    say(f"{name} was not aligned: {finding.note}.")
                for kind, folder in folders.items():
                    picture = _picture(kind, finding, group.images, index)
                    with atomic_write(target := folder / next(targets[kind])) as file:
                        picture.save(file, "png", compress_level=1)
                    record[kind] = str(target)
                yield record

    answers, skipped = Answers(records_of, ["path", "label", "score"], as_json), False
    if len(paths) == 1 and is_example(paths[0]):
        with open_defects(paths[0]) as found:
            example = found.testing(detector.image_format_)
        answers.print_all([Split(example.images, None, example.names)])
    else:
        skipped = answers.print_for(paths, options, detector.image_format_.without_polarity())
    _summarise(layers, folders, detector.threshold_)
    if fail_on_anomaly and any(layers):
        return ANOMALOUS
    return inputs.SKIPPED if skipped else 0


def map_names(
    names: Sequence[str], kind: str = "map", taken: Counter[str] | None = None
) -> list[str]:
    """Distinct file names, from the parts of the paths in which the images differ."""
    paths = [PurePath(name) for name in names]
    shared = len(os.path.commonprefix([path.parts[:-1] for path in paths]))  # noqa: RUF071
    taken = Counter() if taken is None else taken
    result = []
    for path in paths:
        folders = [part for part in path.parts[shared:-1] if part not in (path.anchor, "..")]
        stem = "_".join([*folders, path.name if "#" in path.suffix else path.stem])
        stem = os.fsencode(stem)[-_LONGEST_NAME:].decode(errors="ignore") + f"_{kind}"
        taken[stem.casefold()] += 1
        repeat = taken[stem.casefold()]
        result.append(f"{stem}{repeat if repeat > 1 else ''}.png")
    return result


def _picture(kind: str, finding: Finding, images: Images, index: int) -> Image.Image:
    if kind == "mask":
        return Image.fromarray(finding.mask).convert("L")
    return overlay(images.original(index), finding.anomaly_map, finding.threshold)


def _summarise(layers: Counter[str | None], folders: dict[str, Path], threshold: float) -> None:
    """`layers` counts the images by the layer that objected, and normal ones under None."""
    if flagged := [f"{layer}: {count:,}" for layer, count in layers.most_common() if layer]:
        total = counted(layers.total(), "image")
        say(
            f"Flagged {layers.total() - layers[None]:,} of {total}; by layer, {', '.join(flagged)}."
        )
    for kind, folder in folders.items():
        say(f"Wrote {counted(layers.total(), kind)} to {folder}.")
    if "map" in folders:
        low, high = scale(threshold)
        say(
            f"Colour starts at {low:.2f}, turns red at the threshold of {threshold:.2f}, and is "
            f"darkest from {high:.2f}."
        )
