from pathlib import Path
from typing import Annotated

from typer import Option

from destin.cli import flags


def evaluate(
    model: flags.Model,
    data: flags.Data = None,
    as_json: Annotated[bool, Option("--json", help="Print one JSON object.")] = False,
    invert: flags.Invert = False,
    layout: flags.Layout = None,
    encoding: flags.Encoding = None,
    false_alarm_rate: flags.Rate = None,
    backbone: flags.Backbone = None,
    threshold: flags.Threshold = None,
    report: Annotated[
        Path | None, Option(metavar="DIR", help="Write DIR/report.html, with the worst mistakes.")
    ] = None,
) -> int:
    """Measure a classifier's accuracy, or how well a detector finds defects.

    It uses the test split. Without one it uses all the images, or, if the model was trained on
    them, the fifth that training held out.
    """
    own = flags.given(false_alarm_rate=false_alarm_rate, backbone=backbone, threshold=threshold)
    if flags.detects(None, model):
        from destin.cli.detect import labelled

        flags.refuse_for_detector(invert=invert, layout=layout)
        return labelled.evaluate(model, data, encoding, own, as_json, report)
    from destin.cli.classify.evaluate import run

    flags.refuse_for_classifier(**own | {"backbone": None})
    return run(model, flags.source(data, None, invert, layout, encoding), as_json, report, backbone)
