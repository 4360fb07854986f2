"""torchvision's data sets by name: "torchvision:CIFAR10", or "torchvision:EMNIST:letters"."""

import difflib
import inspect
import io
from contextlib import redirect_stderr, redirect_stdout, suppress
from typing import Any

import numpy as np

from destin.data.files.cache import cache_folder
from destin.data.formats.base import TEST, TRAIN, Part, Reading
from destin.data.labels.forms import one_per_image
from destin.data.pictures import common_size
from destin.data.python.samples import gather, sample_sizes
from destin.data.text import printable

PREFIX = "torchvision:"
_SPLIT_NAMES = (("train", "trainval", "train-standard"), ("test", "val", "valid"))


def read(reading: Reading) -> list[Part]:
    """The training and test splits, downloaded by torchvision into the cache if need be."""
    try:
        from torchvision import datasets
    except ImportError as error:
        raise ImportError(
            f"{reading.name}: needs torchvision; install it with `pip install torchvision`"
        ) from error
    name, _, variant = reading.name.removeprefix(PREFIX).partition(":")
    kind = _find(datasets, name, reading)
    parts: list[Part] = []
    size = reading.wanted_size
    for choices in _split_arguments(kind, variant, reading):
        source = _construct(kind, choices, reading)
        size = size or common_size(sample_sizes(source))
        part = gather(source, reading, size)
        part.split = TEST if parts else TRAIN
        part.transposed = isinstance(source, datasets.EMNIST)
        if part.labels is not None:
            part.labels = one_per_image(reading.name, part.labels, reading.decoder)
            # The same labels as the files would give: IDX has numbers, and the rest have names.
            if not isinstance(source, datasets.MNIST):
                part.labels = _class_names(source, part.labels)
        parts.append(part)
    return parts


def _find(datasets: Any, name: str, reading: Reading) -> type:
    """The class of this name, in any case and with any dashes, if it can download itself."""
    known = {
        key.lower(): kind
        for key in datasets.__all__
        if inspect.isclass(kind := getattr(datasets, key, None)) and "download" in _parameters(kind)
    }
    key = name.lower().replace("-", "").replace("_", "")
    if key in known:
        return known[key]
    close = [known[match].__name__ for match in difflib.get_close_matches(key, known, n=1)]
    hint = f"did you mean {close[0]}?" if close else "try MNIST, CIFAR10 or SVHN"
    raise ValueError(f"{reading.name}: torchvision cannot download a data set of that name; {hint}")


def _parameters(kind: type) -> set[str]:
    """The constructor's parameters, with those that it hands on to its base class."""
    own = set(inspect.signature(kind).parameters)
    return own | _parameters(kind.__mro__[1]) if "kwargs" in own and kind is not object else own


def _split_arguments(kind: type, variant: str, reading: Reading) -> list[list[dict[str, Any]]]:
    """For each split, the arguments to try: data sets differ in what they call their splits."""
    parameters = _parameters(kind)
    if {"train", "split"} <= parameters and not variant:
        options = ", ".join(getattr(kind, "splits", ()))
        raise ValueError(f"{reading.name}: add a part, as in {reading.name}:PART ({options})")
    if variant and "split" not in parameters:
        raise ValueError(f"{reading.name}: this data set has no parts to choose from")
    chosen = {"split": variant} if variant else {}
    if "train" in parameters:
        return [[chosen | {"train": True}], [chosen | {"train": False}]]
    if "split" in parameters and not variant:
        return [[{"split": name} for name in names] for names in _SPLIT_NAMES]
    return [[chosen]]


def _construct(kind: type, choices: list[dict[str, Any]], reading: Reading) -> Any:
    root = cache_folder() / "torchvision"
    reading.progress(f"Fetching {kind.__name__}", 0, 0)
    try:
        with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):  # its progress bars
            for arguments in choices[:-1]:
                with suppress(ValueError):  # it has no split of this name
                    return kind(str(root), download=True, **arguments)
            return kind(str(root), download=True, **choices[-1])
    except Exception as error:  # each data set has its own ways to fail
        cause = printable(" ".join(str(error).split())[:300])
        raise OSError(
            f"{reading.name}: torchvision could not load it in {root}: {cause}"
        ) from error
    finally:
        reading.progress(f"Fetching {kind.__name__}", 1, 1)


def _class_names(source: Any, labels: np.ndarray) -> np.ndarray:
    names = getattr(source, "classes", None) or ()
    are_usable = all(isinstance(name, str) for name in names) and len(set(names)) == len(names)
    if are_usable and labels.dtype.kind == "i" and 0 <= labels.min() <= labels.max() < len(names):
        return np.array(names)[labels]
    return labels
