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
        from destin.cli.detect import inspection

        if data is not None:
            raise ValueError("to see a detector at work on images, use destin predict --maps")
        return inspection.run(model)
    from destin.cli.classify.inspection import run

    return run(
        model, None if data is None else flags.source(data, None, invert, layout, encoding), out
    )
