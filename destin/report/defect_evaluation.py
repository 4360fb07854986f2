"""A detector's results on a folder of labelled parts."""

import os
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from destin.data.defects.sets import Photographs, open_defects
from destin.data.text import counted, listing
from destin.detection.judging import Judgement
from destin.estimators.detector import DestinDetector
from destin.progress import progress_if


@dataclass(frozen=True, eq=False)
class Evaluation:
    """What `evaluate_detector` found. `str` gives the main figures in words."""

    figures: dict[str, Any]
    caveats: list[str]
    judgement: Judgement = field(repr=False)

    def __str__(self) -> str:
        return "\n".join([*self.judgement.lines(), *self.caveats])


def evaluate_detector(
    detector: DestinDetector,
    source: str | os.PathLike[str],
    report: str | os.PathLike[str] | None = None,
    *,
    title: str = "The detector",
    encoding: str | None = None,
    log: Callable[[str], None] | None = None,
) -> Evaluation:
    """Measure how well a detector finds and locates defects, as `destin evaluate` does.

    Parameters
    ----------
    source : Labelled parts, in any layout that `read_defects` takes. Without a test split all are
        used, or, if the detector was trained on them, those that were held out.
    report : A folder for report.html, whose heading starts with `title`.
    encoding : The encoding of names that are not UTF-8.
    log : Takes the lines that say what was read. Without it, any doubts are warnings.

    Returns
    -------
    An object with `figures`, the dictionary of `destin evaluate --json`, and `caveats`.

    Examples
    --------
    >>> from destin import load
    >>> print(evaluate_detector(load("part.destin"), "labelled", "report"))  # doctest: +SKIP
    """
    like = detector.image_format_
    with (
        progress_if(detector.verbose) as stage,
        open_defects(source, like, stage, encoding) as found,
    ):
        found, test, split = found.labelled(like, detector.recognises)
    found.tell(like.shape, log)
    judgement, caveats = judged(detector, test), []
    figures: dict[str, Any] = judgement.figures | {
        "asked_false_alarm_rate": detector.false_alarm_rate if detector.threshold is None else None,
        "split": split,
        "skipped": len(found.reading.skipped),
    }
    if detector.recognises(test).any():
        caveats.append(
            "The model was trained on some of these images, so its results here flatter it."
        )
    if 0 < figures["masks"] < figures["defective"]:
        missing = counted(figures["defective"] - figures["masks"], "defective image")
        caveats.append(f"The figures for pixels leave out {missing} without a mask.")
    pairs = zip(test.names, judgement.findings, strict=True)
    if lost := [f"{name} ({finding.note})" for name, finding in pairs if finding.note]:
        caveats.append(f"Could not align {counted(len(lost), 'image')}: {listing(lost, 3)}.")
    if report is not None:
        from destin.report.defects import write_evaluation  # Matplotlib is slow to load

        Path(report).mkdir(parents=True, exist_ok=True)
        page, heading = Path(report) / "report.html", f"{title} on {found.name}"
        write_evaluation(
            page, heading, detector, judgement, test, found.summary(like.shape), caveats
        )
    return Evaluation(figures, caveats, judgement)


def judged(detector: DestinDetector, test: Photographs) -> Judgement:
    findings = detector.inspect(test)
    with progress_if(detector.verbose) as stage:
        return Judgement.of(findings, test, stage)
