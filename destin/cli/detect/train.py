"""destin train --task detect"""

from pathlib import Path
from typing import Any

from destin.cli import inputs
from destin.cli.detect import common
from destin.cli.detect.evaluate import judged, lines
from destin.cli.resuming import resumable
from destin.cli.terminal import progress, result, say
from destin.data.text import counted
from destin.detection import notes
from destin.detection.learning import learn
from destin.estimators.checkpointing import chosen_checkpoints
from destin.estimators.detector import DestinDetector
from destin.storage.detector_file import DetectorCheckpoints, fingerprint

_CHANGEABLE = ("false_alarm_rate", "backbone")  # with --from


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
    estimator = _estimator(flags, origin)
    known = None if origin is None else estimator._model
    like, rate = known.state.format if known else None, estimator.false_alarm_rate
    inputs.check_writable(out, *filter(None, [data]))
    with common.opened(data, encoding, like) as found:
        found = found.with_good_tests() if hold_out else found
        good = common.training_images(found, estimator.size, like)
        common.describe(found, good.images.format)
        if known and known.recognises(good.images).any():
            say(f"{origin} was trained on some of these images already; they will count twice.")
        start = known or estimator._start(good.images)
        with resumable(out, resume), progress() as report:
            checkpoints = chosen_checkpoints(
                lambda *_: DetectorCheckpoints(out, lambda: fingerprint(start, good.images), resume)
            )
            outcome = learn(start, good.images, rate, report, checkpoints)
            estimator._adopt(outcome.detector, outcome.suspects).save(out)
        for note in notes.on_suspects([good.names[index] for index in outcome.suspects]):
            say(note)
        if outcome.picked:
            say(
                f"{counted(outcome.picked, 'image')} seem to be picked false alarms. They are "
                "learned, but do not count as a sample of good images for the threshold."
            )
        threshold = common.threshold_of(estimator)
        result(
            f"Saved {out}: {counted(estimator.n_samples_seen_, 'good image')}, threshold "
            f"{threshold:.2f} for {100 * rate:.3g}% false alarms"
        )
        if found.found.test:
            test = common.testing_images(found, outcome.detector.state.format)
            for line in lines(judged(outcome.detector, threshold, test).figures):
                result(line)
    return 0


def _estimator(flags: dict[str, Any], origin: Path | None) -> DestinDetector:
    if origin is None:
        estimator = DestinDetector(**{k.replace("seed", "random_state"): flags[k] for k in flags})
        estimator._check()
        return estimator
    if fixed := [name for name in flags if name not in _CHANGEABLE]:
        raise ValueError(f"--{fixed[0]} cannot go with --from: a model keeps its own settings")
    return common.loaded(origin, flags)
