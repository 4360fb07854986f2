from pathlib import Path
from typing import Annotated

from typer import Option

from destin.cli import flags


def inspect(
    model: flags.Model,
    out: flags.Folder = Path("inspection"),
    data: Annotated[
        str | None, Option(metavar="D", help="Images for belief maps and mistakes: " + flags.DATA)
    ] = None,
    invert: flags.Invert = False,
    layout: flags.Layout = None,
    encoding: flags.Encoding = None,
) -> int:
    """Print a model's settings, and draw what it has learned.

    Writes DIR/model.html and DIR/centroids.png, and with --data also DIR/beliefs.png. For a
    detector it only prints.
    """
    if flags.detects(None, model):
        from destin import load
        from destin.cli.terminal import result

        if data is not None:
            raise ValueError("to see a detector at work on images, use destin predict --maps")
        detector = load(model)  # this needs no backbone, so it can say which one to install
        for line in [f"{k}: {v}" for k, v in detector.summary().items()] + detector.notes():
            result(line)
        return 0
    from destin.cli.classify.inspection import run

    return run(
        model, None if data is None else flags.source(data, None, invert, layout, encoding), out
    )
