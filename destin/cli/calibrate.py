from pathlib import Path
from typing import Annotated

from typer import Option

from destin.cli import flags


def calibrate(
    model: flags.Model,
    data: Annotated[
        str, Option(metavar="D", help="Labelled parts, such as the folders good and bad.")
    ],
    out: Annotated[Path, Option(metavar="MODEL", help="The file to write; it may be the same.")],
    encoding: flags.Encoding = None,
    backbone: flags.Backbone = None,
) -> int:
    """Set a detector's threshold from a few labelled parts.

    Prints the recall and the false alarms to expect. Nothing is learned from the parts.
    """
    if model.is_file() and not flags.detects(None, model):
        raise ValueError(f"{model} is no detector, so it has no threshold")
    from destin.cli.detect import labelled

    return labelled.calibrate(model, data, encoding, flags.given(backbone=backbone), out)
