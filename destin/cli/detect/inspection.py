"""destin inspect, for a detector"""

from pathlib import Path

from destin.cli.terminal import result
from destin.estimators.loading import load


def run(path: Path) -> int:
    """It needs no backbone, so it can say which one to install."""
    detector = load(path)
    for name, value in detector.summary().items():
        result(f"{name}: {value}")
    for note in detector.notes():
        result(note)
    return 0
