from pathlib import Path
from typing import Annotated

from typer import Option

from destin.cli import flags


def train(
    out: Annotated[Path, Option(metavar="MODEL", help="The model file to write.")],
    data: flags.Data = None,
    preset: Annotated[str | None, Option(metavar="P", help=flags.PRESET)] = None,
    covariance: Annotated[
        str | None,
        Option(metavar="C", help="shrinkage (the default), diagonal, sample or kmeans."),
    ] = None,
    inverse: Annotated[str | None, Option(metavar="I", help=flags.INVERSE)] = None,
    seed: Annotated[
        int | None, Option(min=0, max=2**32 - 1, metavar="S", help="The default is 0.")
    ] = None,
    labels: Annotated[int | None, Option(min=0, metavar="N", help=flags.LABELS)] = None,
    size: flags.Size = None,
    invert: flags.Invert = False,
    start: Annotated[
        Path | None, Option("--from", metavar="MODEL", help="Go on training this model.")
    ] = None,
    resume: Annotated[
        bool, Option("--resume", help="Go on from the checkpoint of a run that was stopped.")
    ] = False,
    scheduler: flags.Scheduler = None,
    use_all: Annotated[
        bool, Option("--all", help="Hold no images out, even if the data has no test split.")
    ] = False,
    augment: flags.Augment = None,
    readout: Annotated[str | None, Option(metavar="R", help=flags.READOUT)] = None,
    balanced: Annotated[
        bool, Option("--balanced", help="Give every class the same weight, however rare it is.")
    ] = False,
    predict_only: Annotated[
        bool, Option("--predict-only", help="Write a small file that cannot go on learning.")
    ] = False,
    layout: flags.Layout = None,
    encoding: flags.Encoding = None,
    task: flags.Task = None,
    false_alarm_rate: flags.Rate = None,
    backbone: flags.Backbone = None,
    align: flags.Align = None,
    region: flags.Region = None,
    no_screen: flags.NoScreen = False,
    threshold: flags.Threshold = None,
) -> int:
    """Train a model and save it.

    Images without labels train the hierarchy alone. A long run keeps MODEL.checkpoint; after a
    stop, repeat the command with --resume.
    """
    own = flags.given(false_alarm_rate=false_alarm_rate, threshold=threshold)
    own |= flags.given(align=align, region=region)
    shared = flags.given(covariance=covariance, seed=seed, backbone=backbone)
    settings = flags.given(preset=preset, inverse=inverse, augment=augment, readout=readout)
    if flags.detects(task, start):
        from destin.cli.detect import train

        flags.refuse_for_detector(**settings, labels=labels, invert=invert, scheduler=scheduler)
        flags.refuse_for_detector(balanced=balanced, predict_only=predict_only, layout=layout)
        own |= shared | flags.given(size=size, no_screen=no_screen)
        return train.run(data, encoding, own, start, out, resume, not use_all)
    from destin.cli.classify.train import run

    flags.refuse_for_classifier(**own)
    settings |= shared | flags.given(class_weight=balanced and "balanced")
    settings |= {"screen": False} if no_screen else {}
    source = flags.source(data, size, invert, layout, encoding)
    return run(source, settings, labels, start, out, resume, scheduler, not use_all, predict_only)
