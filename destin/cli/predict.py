from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from destin.cli import flags


def predict(
    model: flags.Model,
    paths: Annotated[
        list[Path],
        Argument(
            metavar="FILE_OR_FOLDER...",
            help="Images of any size, folders or archives of them, or any file that train reads. "
            "With -, paths are read from standard input, and each is answered as it arrives.",
        ),
    ],
    invert: flags.Invert = False,
    top: Annotated[int, Option(min=1, metavar="K", help="Give the K most probable classes.")] = 1,
    as_json: Annotated[bool, Option("--json", help="Print a JSON array in place of CSV.")] = False,
    flag_unfamiliar: Annotated[
        bool,
        Option("--flag-unfamiliar", help="Mark images unlike those trained on. For --readout qda."),
    ] = False,
    layout: flags.Layout = None,
    encoding: flags.Encoding = None,
    maps: Annotated[
        Path | None, Option(metavar="DIR", help="Write a detector's heat maps to this folder.")
    ] = None,
    false_alarm_rate: flags.Rate = None,
    backbone: flags.Backbone = None,
    threshold: flags.Threshold = None,
    masks: Annotated[
        Path | None, Option(metavar="DIR", help="Write a detector's masks to this folder.")
    ] = None,
    fail_on_anomaly: Annotated[
        bool, Option("--fail-on-anomaly", help="Exit with status 4 if an image is anomalous.")
    ] = False,
) -> int:
    """Label images, and print CSV: path,label,probability, or a detector's path,label,score.

    A file that cannot be read is named and skipped, and the exit status is then 3.
    """
    from destin.cli.inputs import InputOptions

    reading = InputOptions(invert=invert, layout=layout, encoding=encoding)
    own = flags.given(false_alarm_rate=false_alarm_rate, backbone=backbone, threshold=threshold)
    if flags.detects(None, model):
        from destin.cli.detect import predict

        flags.refuse_for_detector(invert=invert, top=top > 1, flag_unfamiliar=flag_unfamiliar)
        folders = flags.given(map=maps, mask=masks)
        return predict.run(model, paths, reading, own, folders, as_json, fail_on_anomaly)
    from destin.cli.classify.predict import run

    flags.refuse_for_classifier(
        **own | {"backbone": None}, maps=maps, masks=masks, fail_on_anomaly=fail_on_anomaly
    )
    return run(model, paths, reading, top, flag_unfamiliar, as_json, backbone)
