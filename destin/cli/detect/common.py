"""From flags to a detector's settings."""

import warnings
from pathlib import Path
from typing import Any

from destin import DestinDetector, load
from destin.cli.terminal import on_terminal


def settings(flags: dict[str, Any]) -> dict[str, Any]:
    """The estimator's parameters for these flags. A rate replaces a saved threshold."""
    found = {name.replace("seed", "random_state"): value for name, value in flags.items()}
    if found.pop("no_screen", False):
        found["screen"] = False
    if "false_alarm_rate" in found and found.setdefault("threshold", None) is not None:
        raise ValueError("give --threshold or --false-alarm-rate, not both")
    return found | {"verbose": on_terminal()}


def loaded(path: Path, changes: dict[str, Any]) -> DestinDetector:
    """The detector in a file, with the settings that flags have changed."""
    detector = load(path).set_params(**settings(changes)).check()
    for note in detector.notes():
        warnings.warn(note, stacklevel=1)
    return detector
