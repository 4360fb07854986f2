from pathlib import Path
from typing import Annotated

from typer import Option

from destin.cli import flags


def compare(
    data: flags.Data = None,
    preset: Annotated[str | None, Option(metavar="P", help=flags.PRESET)] = None,
    seeds: Annotated[int, Option(min=1, metavar="N", help="Repeat with N seeds.")] = 1,
    out: flags.Folder = Path("results"),
    inverse: Annotated[str | None, Option(metavar="I", help=flags.INVERSE)] = None,
    labels: Annotated[int | None, Option(min=1, metavar="N", help=flags.LABELS)] = None,
    size: flags.Size = None,
    invert: flags.Invert = False,
    scheduler: flags.Scheduler = None,
    augment: flags.Augment = None,
    layout: flags.Layout = None,
    encoding: flags.Encoding = None,
    readout: Annotated[str | None, Option(metavar="R", help=flags.MAIN_READOUT)] = None,
    task: flags.Task = None,
    false_alarm_rate: flags.Rate = None,
    backbone: flags.Backbone = None,
    align: flags.Align = None,
    region: flags.Region = None,
    no_screen: flags.NoScreen = False,
) -> int:
    """Set shrinkage nodes against diagonal ones.

    Both learn from the same data and seeds, and are tested under each read-out. Prints tables and
    verdicts, and writes DIR/results.json and DIR/report.html.
    """
    own = flags.given(false_alarm_rate=false_alarm_rate, align=align, region=region)
    if flags.detects(task, None):
        from destin.cli.detect import compare

        flags.refuse_for_detector(preset=preset, inverse=inverse, labels=labels, invert=invert)
        flags.refuse_for_detector(
            scheduler=scheduler, augment=augment, layout=layout, readout=readout
        )
        own |= flags.given(size=size, backbone=backbone, no_screen=no_screen)
        return compare.run(data, encoding, own, seeds, out)
    from destin.cli.classify.compare import run

    flags.refuse_for_classifier(**own)
    settings = flags.given(preset=preset, inverse=inverse, augment=augment, readout=readout)
    settings |= flags.given(backbone=backbone, size=backbone and size) | {"screen": not no_screen}
    source = flags.source(data, size, invert, layout, encoding)
    return run(source, settings, seeds, labels, out, scheduler)
