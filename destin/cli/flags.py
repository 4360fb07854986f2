"""The flags that several commands share, and which of them suit which task."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from destin.data.options import ENCODING_HELP, LAYOUT_HELP

if TYPE_CHECKING:
    from destin.cli.inputs import DataSource

DEFAULT_DATA = "mnist-5k"


class TaskName(StrEnum):
    CLASSIFY = "classify"
    DETECT = "detect"


DATA = (
    "mnist-5k (offline), mnist, fashion-mnist, torchvision:NAME, or a file, folder or archive of "
    "images, IDX, NumPy, CSV or CIFAR batches. For a detector: gaskets (generated), or a "
    "folder or archive of good images, of good and bad ones, or in MVTec AD's layout."
)
PRESET = (
    "small (seconds), default (minutes), large, photo (for colour photographs), classic (the "
    "quadtree) or video (for clips)."
)
INVERSE = "How a full covariance is inverted: exact, or the paper's approx1 or approx2."
_AUGMENT = (
    "mirror: treat an image and its mirror image alike, as photo does; or none. Not for writing."
)
_SIZE = "Resize the images to N×N pixels; for a detector, to that area (256)."
_BACKBONE = (
    "A pretrained network: a name such as facebook/dinov2-small or timm/resnet18.a1_in1k, or a "
    "file or folder of weights. For a saved model, where its weights are now."
)

Model = Annotated[Path, Argument(metavar="MODEL", help="A file written by destin train.")]
Data = Annotated[str | None, Option(metavar="D", help=DATA)]
Invert = Annotated[bool, Option("--invert", help="Swap light and dark in the images.")]
Size = Annotated[int | None, Option(min=1, metavar="N", help=_SIZE)]
Folder = Annotated[Path, Option(metavar="DIR", help="The folder to write to.")]
Scheduler = Annotated[
    str | None,
    Option(metavar="ADDRESS", help="Work on this Dask cluster; 'local' starts one here."),
]
Augment = Annotated[str | None, Option(metavar="A", help=_AUGMENT)]
Layout = Annotated[str | None, Option(metavar="L", help=LAYOUT_HELP)]
Encoding = Annotated[str | None, Option(metavar="E", help=ENCODING_HELP)]
READOUT = "ridge (the default), or qda: a Gaussian node for each class."
MAIN_READOUT = "ridge or qda. Both are tried; this one comes first, and gives the pictures."
LABELS = "Use the labels of only N images. The hierarchy still learns from the others."
Task = Annotated[
    TaskName | None,
    Option(help="classify (the default), or detect defects after only good images."),
]
Rate = Annotated[
    float | None,
    Option(metavar="R", help="The share of good images that a detector may flag; at first 0.01."),
]
Threshold = Annotated[
    float | None,
    Option(
        metavar="T", help="The score above which a detector flags an image, in place of a rate."
    ),
]
Align = Annotated[
    str | None,
    Option(
        metavar="A", help="How a detector aligns parts: auto (the default), none, shift or rigid."
    ),
]
Region = Annotated[
    Path | None, Option(metavar="MASK", help="A picture that is white where a detector inspects.")
]
NoScreen = Annotated[
    bool, Option("--no-screen", help="Learn even from training images that look wrong.")
]
Backbone = Annotated[str | None, Option(metavar="B", help=_BACKBONE)]


def given(**flags: Any) -> dict[str, Any]:
    """Those flags that the user has set."""
    return {name: v for name, v in flags.items() if v is not None and v is not False}


def source(
    data: str | None, size: int | None, invert: bool, layout: str | None, encoding: str | None
) -> "DataSource":
    from destin.cli.inputs import DataSource

    data = DEFAULT_DATA if data is None else data
    return DataSource(data, size, invert=invert, layout=layout, encoding=encoding)


def detects(task: TaskName | None, model: Path | None) -> bool:
    """Whether the command is about a detector, by --task and by the model file, if there is one."""
    if model is None or not model.is_file():
        return task == TaskName.DETECT
    from destin.storage.kinds import holds_detector

    found = holds_detector(model)
    if task is not None and found != (task == TaskName.DETECT):
        raise ValueError(
            f"--task {task} cannot go with {model}, which is {'a' if found else 'no'} detector"
        )
    return found


def refuse_for_detector(**flags: Any) -> None:
    for name in given(**flags):
        raise ValueError(f"--{name.replace('_', '-')} does not apply to a detector")


def refuse_for_classifier(**flags: Any) -> None:
    for name in given(**flags):
        raise ValueError(
            f"--{name.replace('_', '-')} applies only to a detector, which --task detect trains"
        )
