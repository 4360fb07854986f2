"""The commands and their flags. Each imports its work when it runs, so that --help is quick."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from destin.cli import flags
from destin.cli.flags import (
    Augment,
    Backbone,
    Data,
    Encoding,
    Folder,
    Invert,
    Layout,
    Model,
    Rate,
    Scheduler,
    Size,
    Task,
    given,
)

if TYPE_CHECKING:
    from destin.cli.inputs import Source

app = typer.Typer(
    help="Train and use DeSTIN hierarchies whose centroids keep full shrinkage covariances.",
    epilog="Start with: destin compare --preset small",
    add_completion=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        typer.echo(f"destin {version('destin')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, Option("--version", callback=_show_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    pass


@app.command()
def compare(
    data: Data = None,
    preset: Annotated[str | None, Option(metavar="P", help=flags.PRESET)] = None,
    seeds: Annotated[int, Option(min=1, metavar="N", help="Repeat with N seeds.")] = 1,
    out: Folder = Path("results"),
    inverse: Annotated[str | None, Option(metavar="I", help=flags.INVERSE)] = None,
    labels: Annotated[int | None, Option(min=1, metavar="N", help=flags.LABELS)] = None,
    size: Size = None,
    invert: Invert = False,
    scheduler: Scheduler = None,
    augment: Augment = None,
    layout: Layout = None,
    encoding: Encoding = None,
    readout: Annotated[str | None, Option(metavar="R", help=flags.MAIN_READOUT)] = None,
    task: Task = None,
    false_alarm_rate: Rate = None,
    backbone: Backbone = None,
) -> int:
    """Set shrinkage nodes against diagonal ones.

    Both learn from the same data and seeds, and are tested under each read-out. Prints tables and
    verdicts, and writes DIR/results.json and DIR/report.html.
    """
    own = given(false_alarm_rate=false_alarm_rate, backbone=backbone)
    if flags.detects(task, None):
        from destin.cli.detect import compare

        flags.refuse_for_detector(preset=preset, inverse=inverse, labels=labels, invert=invert)
        flags.refuse_for_detector(
            scheduler=scheduler, augment=augment, layout=layout, readout=readout
        )
        return compare.run(data, encoding, own | given(size=size), seeds, out)
    from destin.cli.compare import run

    flags.refuse_for_classifier(**own)
    preset, inverse, readout = preset or "default", inverse or "exact", readout or "ridge"
    source = _source(data, size, invert, layout, encoding)
    return run(source, preset, inverse, augment, seeds, labels, out, scheduler, readout)


@app.command()
def train(
    out: Annotated[Path, Option(metavar="MODEL", help="The model file to write.")],
    data: Data = None,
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
    size: Size = None,
    invert: Invert = False,
    start: Annotated[
        Path | None, Option("--from", metavar="MODEL", help="Go on teaching this model.")
    ] = None,
    resume: Annotated[
        bool, Option("--resume", help="Go on from the checkpoint of a run that was stopped.")
    ] = False,
    scheduler: Scheduler = None,
    use_all: Annotated[
        bool, Option("--all", help="Hold no images out, even if the data has no test split.")
    ] = False,
    augment: Augment = None,
    readout: Annotated[str | None, Option(metavar="R", help=flags.READOUT)] = None,
    balanced: Annotated[
        bool, Option("--balanced", help="Give every class the same weight, however rare it is.")
    ] = False,
    predict_only: Annotated[
        bool, Option("--predict-only", help="Write a small file that cannot go on learning.")
    ] = False,
    layout: Layout = None,
    encoding: Encoding = None,
    task: Task = None,
    false_alarm_rate: Rate = None,
    backbone: Backbone = None,
) -> int:
    """Train a model and save it.

    Images without labels train the hierarchy alone. A long run keeps MODEL.checkpoint; after a
    stop, repeat the command with --resume.
    """
    own = given(false_alarm_rate=false_alarm_rate, backbone=backbone)
    shared = given(covariance=covariance, seed=seed)
    settings = given(preset=preset, inverse=inverse, augment=augment, readout=readout)
    if flags.detects(task, start):
        from destin.cli.detect import train

        flags.refuse_for_detector(**settings, labels=labels, invert=invert, scheduler=scheduler)
        flags.refuse_for_detector(balanced=balanced, predict_only=predict_only, layout=layout)
        own |= shared | given(size=size)
        return train.run(data, encoding, own, start, out, resume, not use_all)
    from destin.cli.train import run

    flags.refuse_for_classifier(**own)
    settings |= shared | given(class_weight=balanced and "balanced")
    source = _source(data, size, invert, layout, encoding)
    return run(source, settings, labels, start, out, resume, scheduler, not use_all, predict_only)


@app.command()
def evaluate(
    model: Model,
    data: Data = None,
    as_json: Annotated[bool, Option("--json", help="Print one JSON object.")] = False,
    invert: Invert = False,
    layout: Layout = None,
    encoding: Encoding = None,
    false_alarm_rate: Rate = None,
    backbone: Backbone = None,
) -> int:
    """Measure a classifier's accuracy, or how well a detector finds defects.

    It uses the test split. Without one it uses all the images, or, if the model was trained on
    them, the fifth that training held out.
    """
    own = given(false_alarm_rate=false_alarm_rate, backbone=backbone)
    if flags.detects(None, model):
        from destin.cli.detect import evaluate

        flags.refuse_for_detector(invert=invert, layout=layout)
        return evaluate.run(model, data, encoding, own, as_json)
    from destin.cli.evaluate import run

    flags.refuse_for_classifier(**own)
    return run(model, _source(data, None, invert, layout, encoding), as_json)


@app.command()
def predict(
    model: Model,
    paths: Annotated[
        list[Path],
        Argument(
            metavar="FILE_OR_FOLDER...",
            help="Images of any size, folders or archives of them, or any file that train reads.",
        ),
    ],
    invert: Invert = False,
    top: Annotated[int, Option(min=1, metavar="K", help="Give the K most probable classes.")] = 1,
    as_json: Annotated[bool, Option("--json", help="Print a JSON array in place of CSV.")] = False,
    flag_unfamiliar: Annotated[
        bool,
        Option("--flag-unfamiliar", help="Mark images unlike those trained on. For --readout qda."),
    ] = False,
    layout: Layout = None,
    encoding: Encoding = None,
    maps: Annotated[
        Path | None, Option(metavar="DIR", help="Write a detector's heat maps to this folder.")
    ] = None,
    false_alarm_rate: Rate = None,
    backbone: Backbone = None,
) -> int:
    """Label images, and print CSV: path,label,probability, or a detector's path,label,score.

    A file that cannot be read is named and skipped, and the exit status is then 3.
    """
    from destin.cli.inputs import Reading

    reading = Reading(invert=invert, layout=layout, encoding=encoding)
    own = given(false_alarm_rate=false_alarm_rate, backbone=backbone)
    if flags.detects(None, model):
        from destin.cli.detect import predict

        flags.refuse_for_detector(invert=invert, top=top > 1, flag_unfamiliar=flag_unfamiliar)
        return predict.run(model, paths, reading, own, maps, as_json)
    from destin.cli.predict import run

    flags.refuse_for_classifier(**own, maps=maps)
    return run(model, paths, reading, top, flag_unfamiliar, as_json)


@app.command()
def features(
    model: Model,
    out: Annotated[Path, Option(metavar="FILE.npz", help="The file to write.")],
    data: Data = None,
    invert: Invert = False,
    scheduler: Scheduler = None,
    layout: Layout = None,
    encoding: Encoding = None,
) -> int:
    """Export every image's beliefs to an .npz file.

    Its arrays are features, is_test and, where the data has them, labels and paths.
    """
    if flags.detects(None, model):
        raise ValueError(
            f"{model} is a detector, which has no beliefs to export; try predict --maps"
        )
    from destin.cli.features import run

    return run(model, _source(data, None, invert, layout, encoding), out, scheduler)


@app.command()
def inspect(
    model: Model,
    out: Folder = Path("inspection"),
    data: Annotated[
        str | None, Option(metavar="D", help="Images for belief maps and mistakes: " + flags.DATA)
    ] = None,
    invert: Invert = False,
    layout: Layout = None,
    encoding: Encoding = None,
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
    from destin.cli.inspection import run

    return run(
        model,
        None if data is None else _source(data, None, invert, layout, encoding),
        out,
    )


def _source(
    data: str | None, size: int | None, invert: bool, layout: str | None, encoding: str | None
) -> "Source":
    from destin.cli.inputs import Source

    data = flags.DEFAULT_DATA if data is None else data
    return Source(data, size, invert=invert, layout=layout, encoding=encoding)
