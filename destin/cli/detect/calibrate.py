"""destin calibrate"""

from pathlib import Path
from typing import Any

from destin import load
from destin.cli import inputs
from destin.cli.detect import common
from destin.cli.terminal import on_terminal, result, say


def run(path: Path, data: str, encoding: str | None, changes: dict[str, Any], out: Path) -> int:
    detector = load(path).set_params(verbose=on_terminal(), **changes).check()
    inputs.check_writable(out, data)
    found = common.opened(data, encoding, detector.image_format_)
    parts = common.labelled_images(detector, found)[0]
    expected = detector.calibrate(parts, parts.defective)
    detector.set_params(verbose=False).save(out)
    result(str(expected))
    say(f"Saved {out}")
    return inputs.SKIPPED if found.reading.skipped else 0
