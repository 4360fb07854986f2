from pathlib import Path
from typing import Annotated

from typer import Option

from destin.cli import flags


def features(
    model: flags.Model,
    out: Annotated[Path, Option(metavar="FILE.npz", help="The file to write.")],
    data: flags.Data = None,
    invert: flags.Invert = False,
    scheduler: flags.Scheduler = None,
    layout: flags.Layout = None,
    encoding: flags.Encoding = None,
) -> int:
    """Export every image's beliefs to an .npz file.

    Its arrays are features, is_test and, where the data has them, labels and paths.
    """
    if flags.detects(None, model):
        raise ValueError(
            f"{model} is a detector, which has no beliefs to export; try predict --maps"
        )
    from destin.cli.classify.features import run

    return run(model, flags.source(data, None, invert, layout, encoding), out, scheduler)
