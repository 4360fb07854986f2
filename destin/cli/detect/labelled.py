"""destin evaluate and destin calibrate, for a detector"""

import json
from pathlib import Path
from typing import Any

from destin import evaluate_detector, load
from destin.cli import inputs
from destin.cli.detect.common import loaded, settings
from destin.cli.terminal import progress, result, say
from destin.data.defects.sets import open_defects


def evaluate(
    path: Path,
    data: str | None,
    encoding: str | None,
    changes: dict[str, Any],
    as_json: bool,
    report: Path | None,
) -> int:
    detector = loaded(path, changes)
    if data is None:
        raise ValueError(f"say with --data which images to judge {path} on")
    if report:
        inputs.check_writable(report / "report.html")
    found = evaluate_detector(detector, data, report, title=path.name, encoding=encoding, log=say)
    for caveat in found.caveats:
        say(caveat)
    for line in [json.dumps(found.figures)] if as_json else found.judgement.lines():
        result(line)
    if report:
        say(f"Wrote {report / 'report.html'}")
    return inputs.SKIPPED if found.figures["skipped"] else 0


def calibrate(
    path: Path, data: str, encoding: str | None, changes: dict[str, Any], out: Path
) -> int:
    detector = load(path).set_params(**settings(changes)).check()
    inputs.check_writable(out, data)
    like = detector.image_format_
    with progress() as stage, open_defects(data, like, stage, encoding) as found:
        found, parts, _ = found.labelled(like, detector.recognises)
    found.tell(like.shape, say)
    expected = detector.calibrate(parts, parts.defective)
    detector.set_params(verbose=False).save(out)
    result(str(expected))
    say(f"Saved {out}")
    return inputs.SKIPPED if found.reading.skipped else 0
