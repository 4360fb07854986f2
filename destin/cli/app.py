"""The commands and their flags. Each imports its work when it runs, so that --help is quick."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from destin.data.options import ENCODING_HELP, LAYOUT_HELP

app = typer.Typer(
    help="Train and use DeSTIN hierarchies whose centroids keep full shrinkage covariances.",
    epilog="Start with: destin compare --preset small",
    add_completion=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)

_DATA = (
    "mnist-5k (offline), mnist, fashion-mnist, torchvision:NAME, or a file, folder or archive of "
    "images, IDX, NumPy, CSV or CIFAR batches."
)
_PRESET = "small (seconds), default (minutes), large, classic (the quadtree) or video (for clips)."
_INVERSE = "How a full covariance is inverted: exact, or the paper's approx1 or approx2."

Model = Annotated[Path, Argument(metavar="MODEL", help="A file written by destin train.")]
Data = Annotated[str, Option(metavar="D", help=_DATA)]
Invert = Annotated[bool, Option("--invert", help="Swap light and dark in the images.")]
Size = Annotated[int | None, Option(min=1, metavar="N", help="Resize the images to N×N pixels.")]
Folder = Annotated[Path, Option(metavar="DIR", help="The folder to write to.")]
Scheduler = Annotated[
    str | None,
    Option(metavar="ADDRESS", help="Work on this Dask cluster; 'local' starts one here."),
]
Augment = Annotated[
    str | None,
    Option(metavar="A", help="mirror: treat an image and its mirror image alike. Not for writing."),
]
Layout = Annotated[str | None, Option(metavar="L", help=LAYOUT_HELP)]
Encoding = Annotated[str | None, Option(metavar="E", help=ENCODING_HELP)]
_READOUT = "ridge (the default), or qda: a Gaussian node for each class."
_MAIN_READOUT = "ridge or qda. Both are tried; this one comes first, and gives the pictures."
_LABELS = "Use the labels of only N images. The hierarchy still learns from the others."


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
    data: Data = "mnist-5k",
    preset: Annotated[str, Option(metavar="P", help=_PRESET)] = "default",
    seeds: Annotated[int, Option(min=1, metavar="N", help="Repeat with N seeds.")] = 1,
    out: Folder = Path("results"),
    inverse: Annotated[str, Option(metavar="I", help=_INVERSE)] = "exact",
    labels: Annotated[int | None, Option(min=1, metavar="N", help=_LABELS)] = None,
    size: Size = None,
    invert: Invert = False,
    scheduler: Scheduler = None,
    augment: Augment = None,
    layout: Layout = None,
    encoding: Encoding = None,
    readout: Annotated[str, Option(metavar="R", help=_MAIN_READOUT)] = "ridge",
) -> int:
    """Set shrinkage nodes against diagonal ones.

    Both learn from the same data and seeds, and are tested under each read-out. Prints tables and
    verdicts, and writes DIR/results.json and DIR/report.html.
    """
    from destin.cli.compare import run
    from destin.cli.inputs import Source

    source = Source(data, size, invert=invert, layout=layout, encoding=encoding)
    return run(source, preset, inverse, augment, seeds, labels, out, scheduler, readout)


@app.command()
def train(
    out: Annotated[Path, Option(metavar="MODEL", help="The model file to write.")],
    data: Data = "mnist-5k",
    preset: Annotated[str | None, Option(metavar="P", help=_PRESET)] = None,
    covariance: Annotated[
        str | None,
        Option(metavar="C", help="shrinkage (the default), diagonal, sample or kmeans."),
    ] = None,
    inverse: Annotated[str | None, Option(metavar="I", help=_INVERSE)] = None,
    seed: Annotated[
        int | None, Option(min=0, max=2**32 - 1, metavar="S", help="The default is 0.")
    ] = None,
    labels: Annotated[int | None, Option(min=0, metavar="N", help=_LABELS)] = None,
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
    readout: Annotated[str | None, Option(metavar="R", help=_READOUT)] = None,
    balanced: Annotated[
        bool, Option("--balanced", help="Give every class the same weight, however rare it is.")
    ] = False,
    predict_only: Annotated[
        bool, Option("--predict-only", help="Write a small file that cannot go on learning.")
    ] = False,
    layout: Layout = None,
    encoding: Encoding = None,
) -> int:
    """Train a model and save it.

    Images without labels train the hierarchy alone. A long run keeps MODEL.checkpoint; after a
    stop, repeat the command with --resume.
    """
    from destin.cli.inputs import Source
    from destin.cli.train import run

    flags = {"preset": preset, "covariance": covariance, "inverse": inverse, "seed": seed}
    flags |= {
        "augment": augment,
        "readout": readout,
        "class_weight": "balanced" if balanced else None,
    }
    given = {name: value for name, value in flags.items() if value is not None}
    source = Source(data, size, invert=invert, layout=layout, encoding=encoding)
    return run(source, given, labels, start, out, resume, scheduler, not use_all, predict_only)


@app.command()
def evaluate(
    model: Model,
    data: Data = "mnist-5k",
    as_json: Annotated[bool, Option("--json", help="Print one JSON object.")] = False,
    invert: Invert = False,
    layout: Layout = None,
    encoding: Encoding = None,
) -> int:
    """Measure a model's accuracy on labelled images.

    It uses the test split. Without one it uses all the images, or, if the model was trained on
    them, the fifth that training held out.
    """
    from destin.cli.evaluate import run
    from destin.cli.inputs import Source

    return run(model, Source(data, invert=invert, layout=layout, encoding=encoding), as_json)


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
) -> int:
    """Label images, and print CSV: path,label,probability.

    A file that cannot be read is named and skipped, and the exit status is then 3.
    """
    from destin.cli.inputs import Reading
    from destin.cli.predict import run

    reading = Reading(invert=invert, layout=layout, encoding=encoding)
    return run(model, paths, reading, top, flag_unfamiliar, as_json)


@app.command()
def features(
    model: Model,
    out: Annotated[Path, Option(metavar="FILE.npz", help="The file to write.")],
    data: Data = "mnist-5k",
    invert: Invert = False,
    scheduler: Scheduler = None,
    layout: Layout = None,
    encoding: Encoding = None,
) -> int:
    """Export every image's beliefs to an .npz file.

    Its arrays are features, is_test and, where the data has them, labels and paths.
    """
    from destin.cli.features import run
    from destin.cli.inputs import Source

    return run(model, Source(data, invert=invert, layout=layout, encoding=encoding), out, scheduler)


@app.command()
def inspect(
    model: Model,
    out: Folder = Path("inspection"),
    data: Annotated[
        str | None, Option(metavar="D", help="Images for belief maps and mistakes: " + _DATA)
    ] = None,
    invert: Invert = False,
    layout: Layout = None,
    encoding: Encoding = None,
) -> int:
    """Print a model's settings, and draw what it has learned.

    Writes DIR/model.html and DIR/centroids.png, and with --data also DIR/beliefs.png.
    """
    from destin.cli.inputs import Source
    from destin.cli.inspection import run

    return run(
        model,
        None if data is None else Source(data, invert=invert, layout=layout, encoding=encoding),
        out,
    )
