"""From what the user names to a torch module and its preprocessing. No pickled code is ever run."""

import copy
import json
import logging
import os
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import torch

from destin.backbones import hooks
from destin.backbones.preprocessing import Preprocessing
from destin.backbones.weight_files import resnet_from
from destin.progress import on_terminal

# Before this release a crafted file could run code in spite of `weights_only`: see CVE-2025-32434,
# mended in 2.6, and CVE-2026-24747.
SAFE_TORCH = "2.10"
_UNUSED = ("pooler.", "mask_token", "num_batches_tracked")  # weights that a file may lack
_FILE_ENDINGS = (".pt", ".pth", ".bin", ".safetensors", ".ckpt", ".onnx")


class SourcedNetwork(NamedTuple):
    network: torch.nn.Module
    preprocessing: Preprocessing
    has_random_pooler: bool = False


def source_of(given: Any) -> SourcedNetwork:
    """A network of our own, on the CPU and ready to evaluate. The user's module is not touched."""
    if isinstance(given, torch.nn.Module):
        return _described(copy.deepcopy(given).cpu().float().eval())
    name = os.fspath(given)
    if torch.__version__ < SAFE_TORCH:  # it compares as a version
        raise ImportError(
            f"torch {torch.__version__} can be made to run code from a file of weights, so {name} "
            f"is not loaded; pip install 'torch>={SAFE_TORCH}'"
        )
    try:
        with torch.random.fork_rng(devices=[]):  # making a network draws random weights
            found = _named(name)
    except ModuleNotFoundError:
        raise
    except Exception as error:  # each hub and loader has errors of its own
        cause = str(error).strip().split("\n")[0].rstrip(".")
        if not os.path.exists(name):  # noqa: PTH110 (Path's may raise)
            cause += "; check the name" + ("" if _is_path(name) else " and the connection")
            cause += ", or give the folder that holds its weights as the backbone"
        raise ValueError(f"cannot load the backbone {name}: {cause}") from error
    found.network.float().eval()
    return found


def _described(network: Any) -> SourcedNetwork:
    """A module, with whatever it tells of its preprocessing."""
    size = hooks.fixed_size(hooks.image_tower(network))
    if hooks.is_transformers(network) and (name := network.config.name_or_path):
        if processor := _image_processor(name):
            return SourcedNetwork(network, Preprocessing.of_transformers(processor))
        warnings.warn(
            f"found no preprocessor_config.json for {name}, so ImageNet's mean and spread are used",
            stacklevel=2,
        )
    config = getattr(network, "pretrained_cfg", None)
    found = Preprocessing.of_timm(config) if config else Preprocessing()
    return SourcedNetwork(network, found.at(size) if size else found)


def _is_path(name: str) -> bool:
    return Path(name).is_absolute() or name.startswith((".", "~")) or name.endswith(_FILE_ENDINGS)


def _named(name: str) -> SourcedNetwork:
    path = Path(name)
    if name and path.exists():
        return _from_folder(path) if path.is_dir() else _from_file(path)
    if _is_path(name):
        raise ValueError("there is no such file or folder")
    if name.startswith("hf-hub:"):
        return _from_timm(name)
    owner, _, model = name.replace(":", "/", 1).rpartition("/")
    return _HUBS[owner](model) if owner in _HUBS else _from_transformers(name)


def _from_timm(name: str) -> SourcedNetwork:
    import timm

    with _quiet():
        return _described(timm.create_model(name, pretrained=True))


def _from_torchvision(name: str) -> SourcedNetwork:
    from torchvision.models import get_model, get_model_weights

    weights = get_model_weights(name).DEFAULT
    network = get_model(name, weights=weights, progress=on_terminal())
    return SourcedNetwork(network, Preprocessing.of_torchvision(weights.transforms()))


def _from_transformers(name: str) -> SourcedNetwork:
    from transformers import AutoModel

    network, report = _pretrained(AutoModel, name, output_loading_info=True)
    missing = sorted(report["missing_keys"])
    if needed := [key for key in missing if not any(part in key for part in _UNUSED)]:
        raise ValueError(f"its file lacks {len(needed):,} of its weights, such as {needed[0]}")
    for key in missing:
        if "pooler." not in key:  # so that the digest is the same in every process
            network.state_dict()[key].zero_()
    return _described(network)._replace(has_random_pooler=any("pooler." in k for k in missing))


def _image_processor(name: str) -> Any:
    from transformers import AutoImageProcessor

    try:
        return _pretrained(AutoImageProcessor, name)
    except OSError:
        return None


def _pretrained(kind: Any, name: str, **options: Any) -> Any:
    """From this machine if it is here, which needs no connection and outlasts a new upload."""
    from transformers.utils import logging as messages

    options["trust_remote_code"] = False
    with _quiet(), ExitStack() as stack:
        if messages.is_progress_bar_enabled() and not on_terminal():
            messages.disable_progress_bar()
            stack.callback(messages.enable_progress_bar)
        try:
            return kind.from_pretrained(name, local_files_only=True, **options)
        except OSError:
            return kind.from_pretrained(name, **options)


@contextmanager
def _quiet() -> Iterator[None]:
    """The libraries log each retry, and a table of the weights of a head that we leave out."""
    with ExitStack() as stack:
        for logger in map(logging.getLogger, ("transformers", "huggingface_hub")):
            stack.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.ERROR)
        yield


_HUBS: dict[str, Callable[[str], SourcedNetwork]] = {
    "": _from_timm,
    "timm": _from_timm,
    "torchvision": _from_torchvision,
}


def _from_folder(folder: Path) -> SourcedNetwork:
    """A copy of a repository of the Hugging Face hub, or what `save_pretrained` wrote."""
    if not (folder / "config.json").is_file():
        raise ValueError("the folder has no config.json; name the file of weights itself")
    if "model_type" in json.loads((folder / "config.json").read_text()):
        return _from_transformers(str(folder))
    return _from_timm(f"local-dir:{folder}")


def _from_file(path: Path) -> SourcedNetwork:
    if path.name in ("model.safetensors", "pytorch_model.bin") and (
        path.with_name("config.json").is_file()
    ):
        return _from_folder(path.parent)
    return _described(resnet_from(path))
