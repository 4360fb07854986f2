"""destin train --task detect"""

from pathlib import Path
from typing import Any

from destin import DestinDetector, load
from destin.cli import inputs
from destin.cli.detect.common import settings
from destin.cli.resuming import resumable
from destin.cli.terminal import on_terminal, progress, result, say
from destin.data.defects import example
from destin.data.defects.sets import open_defects
from destin.report.defect_evaluation import judged

_CHANGEABLE = ("false_alarm_rate", "threshold", "backbone", "no_screen")  # with --from


def run(
    data: str | None,
    encoding: str | None,
    flags: dict[str, Any],
    origin: Path | None,
    out: Path,
    resume: bool,
    hold_out: bool,
) -> int:
    """`flags` are the estimator's settings that were given, by the names of their flags."""
    if origin and (fixed := [name for name in flags if name not in _CHANGEABLE]):
        raise ValueError(f"--{fixed[0]} cannot go with --from: a model keeps its own settings")
    detector = load(origin) if origin else DestinDetector()
    detector.set_params(**settings(flags)).check()
    like = detector.image_format_ if origin else None
    inputs.check_writable(out, *filter(None, [data]))
    source = example.NAME if data is None else data
    with progress() as stage, open_defects(source, like, stage, encoding) as found:
        found = found.with_good_tests() if hold_out else found
        good = found.training(detector.size, like)
        test = found.testing(good.images.format) if found.found.test else None
    found.tell(good.images.shape, say)
    with resumable(out, resume):
        detector.partial_fit(good).set_params(verbose=False).save(out)
    facts = detector.summary()
    result(f"Saved {out}: {facts['learned from']}, threshold {facts['threshold']}")
    for line in judged(detector.set_params(verbose=on_terminal()), test).lines() if test else ():
        result(line)
    return 0
