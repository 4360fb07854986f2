"""destin compare --task detect"""

from pathlib import Path
from typing import Any

from destin import DestinDetector, compare_detectors
from destin.cli import inputs
from destin.cli.detect.common import settings
from destin.cli.terminal import result, say, table
from destin.data.defects import example


def run(
    data: str | None, encoding: str | None, flags: dict[str, Any], seeds: int, out: Path
) -> int:
    detector = DestinDetector(**settings(flags)).check()
    files = out / "results.json", out / "report.html"
    for path in files:
        inputs.check_writable(path)
    source = example.NAME if data is None else data
    found = compare_detectors(detector, source, seeds=seeds, out=out, encoding=encoding, log=say)
    table(found.scores)
    for line in ("", found.results["verdict"]["text"], *found.caveats):
        result(line)
    say("Wrote {} and {}".format(*files))
    return 0
