"""The command line stays thin, and keeps what a release offered."""

import ast
from pathlib import Path

import pytest
import typer

import destin.cli
from destin.cli.app import app

SOURCES = sorted(Path(destin.cli.__file__).parent.rglob("*.py"))
# A command may read data, draw and serve. Models it reaches only through `destin` itself.
INNER = (
    *(f"destin.{name}" for name in ("backbones", "detection", "estimators", "hierarchy")),
    *(f"destin.{name}" for name in ("readouts", "storage", "training")),
    *("scipy", "sklearn"),
)
ALLOWED = {
    "destin.detection.findings",  # the type that `inspect` returns
    "destin.storage.kinds",  # it tells a detector's file from a classifier's, quickly
}

# As 3a69f21 has them.
RELEASED = {
    "compare": "--data=1 --preset=1 --seeds=1 --out=1 --inverse=1 --labels=1 --size=1 "
    "--invert --scheduler=1 --augment=1 --layout=1 --encoding=1 --readout=1 "
    "--task=detect --false-alarm-rate=1 --backbone=1",
    "train": "--out=1 --data=1 --preset=1 --covariance=1 --inverse=1 --seed=1 --labels=1 "
    "--size=1 --invert --from=1 --resume --scheduler=1 --all --augment=1 "
    "--readout=1 --balanced --predict-only --layout=1 --encoding=1 --task=detect "
    "--false-alarm-rate=1 --backbone=1",
    "evaluate": "model --data=1 --json --invert --layout=1 --encoding=1 --false-alarm-rate=1 "
    "--backbone=1",
    "predict": "model paths --invert --top=1 --json --flag-unfamiliar --layout=1 "
    "--encoding=1 --maps=1 --false-alarm-rate=1 --backbone=1",
    "features": "model --out=1 --data=1 --invert --scheduler=1 --layout=1 --encoding=1",
    "inspect": "model --out=1 --data=1 --invert --layout=1 --encoding=1",
}


def private_uses(source):
    def is_private(name):
        return name.startswith("_") and not name.endswith("__")

    for node in ast.walk(ast.parse(source)):
        match node:
            case ast.Attribute(value=ast.Name("self")):
                pass
            case ast.Attribute(attr=name) | ast.alias(name) if is_private(name):
                yield name
            case ast.Call(ast.Name("getattr" | "hasattr" | "setattr"), [_, ast.Constant(name), *_]):
                yield from filter(is_private, [name])
            case ast.ImportFrom(module) if module.startswith(INNER) and module not in ALLOWED:
                yield module


def test_commands_use_only_the_public_interface():
    found = {str(file): list(private_uses(file.read_text("utf-8"))) for file in SOURCES}
    assert len(found) > 10 and not {file: uses for file, uses in found.items() if uses}


@pytest.mark.parametrize(
    "source",
    [
        "model._learner",
        "getattr(m, '_x')",
        "from a import _b",
        "from destin.training.steps import f",
    ],
)
def test_a_private_use_is_found(source):
    assert len(list(private_uses(source))) == 1


@pytest.mark.parametrize("name", RELEASED)
def test_every_released_flag_and_argument_is_taken(name):
    command = typer.main.get_command(app).commands[name]
    words = RELEASED[name].split()
    with command.make_context(name, words) as context:
        given = [
            key for key in context.params if context.get_parameter_source(key).name != "DEFAULT"
        ]
    assert len(given) >= RELEASED[name].count("--")


def test_every_released_name_is_there():
    names = (
        "Destin DestinClassifier DestinDetector LayerSpec load read_dataset read_defects use_dask"
    )
    assert all(callable(getattr(destin, name)) for name in names.split())
