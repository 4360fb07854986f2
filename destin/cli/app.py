"""The list of commands. Each has a module for its flags, and imports its work when it runs."""

from typing import Annotated

import typer
from typer import Option

from destin.cli.calibrate import calibrate
from destin.cli.compare import compare
from destin.cli.evaluate import evaluate
from destin.cli.features import features
from destin.cli.inspect import inspect
from destin.cli.predict import predict
from destin.cli.serve import serve
from destin.cli.train import train

app = typer.Typer(
    help="Train and use DeSTIN hierarchies whose centroids keep full shrinkage covariances.",
    epilog="Start with: destin compare --preset small",
    add_completion=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for command in (compare, train, evaluate, predict, calibrate, serve, features, inspect):
    app.command()(command)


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
