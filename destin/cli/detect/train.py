"""destin train --task detect"""

from pathlib import Path
from typing import Any

from destin import DestinDetector, load
from destin.cli import inputs
from destin.cli.detect import common
from destin.cli.detect.evaluate import judged, lines
from destin.cli.resuming import resumable
from destin.cli.terminal import on_terminal, result, say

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
    detector.set_params(verbose=on_terminal(), **common.settings(flags)).check()
    like = detector.image_format_ if origin else None
    inputs.check_writable(out, *filter(None, [data]))
    found = common.opened(data, encoding, like)
    found = found.with_good_tests() if hold_out else found
    good = common.training_images(found, detector.size, like)
    if origin and detector.recognises(good).any():
        say(f"{origin} was trained on some of these images already; they will count twice.")
    with resumable(out, resume):
        detector.partial_fit(good).set_params(verbose=False).save(out)
    facts = detector.summary()
    result(f"Saved {out}: {facts['learned from']}, threshold {facts['threshold']}")
    if found.found.test:
        test = common.testing_images(found, detector.image_format_)
        for line in lines(judged(detector.set_params(verbose=on_terminal()), test).figures):
            result(line)
    return 0
