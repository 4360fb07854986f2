"""From what the user names to a torch module. No pickled code is ever run."""

import copy
import json
import os
import zipfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import torch

_FILE_ENDINGS = (".pt", ".pth", ".bin", ".safetensors", ".ckpt", ".onnx")
# Bare weights name no architecture, so these are tried. timm and torchvision share their keys.
_RESNETS = (
    "resnet18", "resnet34", "resnet50", "resnet101", "resnet152",
    "wide_resnet50_2", "wide_resnet101_2", "resnext50_32x4d",
)  # fmt: skip


def network_from(source: Any) -> torch.nn.Module:
    """A network of our own, on the CPU and ready to evaluate. The user's module is not touched."""
    if isinstance(source, torch.nn.Module):
        return copy.deepcopy(source).cpu().float().eval()
    name = os.fspath(source)
    try:
        with torch.random.fork_rng(devices=[]):  # making a network draws random weights
            return _named(name).float().eval()
    except ModuleNotFoundError:
        raise
    except Exception as error:  # each hub and loader has errors of its own
        cause = str(error).strip().split("\n")[0]
        raise ValueError(f"cannot load the backbone {name}: {cause}") from error


def _named(name: str) -> torch.nn.Module:
    path = Path(name).expanduser()
    if name and path.exists():
        return _from_folder(path) if path.is_dir() else _from_file(path)
    if path.is_absolute() or name.startswith(".") or name.endswith(_FILE_ENDINGS):
        raise ValueError("there is no such file or folder")
    if name.startswith("hf-hub:"):
        return _from_timm(name)
    owner, _, model = name.replace(":", "/", 1).rpartition("/")
    return _HUBS[owner](model) if owner in _HUBS else _from_transformers(name)


def _from_timm(name: str) -> torch.nn.Module:
    import timm

    return timm.create_model(name, pretrained=True)


def _from_torchvision(name: str) -> torch.nn.Module:
    from torchvision.models import get_model

    return get_model(name, weights="DEFAULT")


def _from_transformers(name: str) -> torch.nn.Module:
    from transformers import AutoModel

    return AutoModel.from_pretrained(name, trust_remote_code=False)


_HUBS: dict[str, Callable[[str], torch.nn.Module]] = {
    "": _from_timm,
    "timm": _from_timm,
    "torchvision": _from_torchvision,
}


def _from_folder(folder: Path) -> torch.nn.Module:
    """A copy of a repository of the Hugging Face hub, or what `save_pretrained` wrote."""
    if not (folder / "config.json").is_file():
        raise ValueError("the folder has no config.json; name the file of weights itself")
    if "model_type" in json.loads((folder / "config.json").read_text()):
        return _from_transformers(str(folder))
    return _from_timm(f"local-dir:{folder}")


def _from_file(path: Path) -> torch.nn.Module:
    if path.name in ("model.safetensors", "pytorch_model.bin") and (
        path.with_name("config.json").is_file()
    ):
        return _from_folder(path.parent)
    return _resnet(_weights(path))


def _weights(path: Path) -> Mapping[str, torch.Tensor]:
    with path.open("rb") as file:
        is_safetensors = file.read(9)[8:] == b"{"
    if is_safetensors:
        from safetensors.torch import load_file

        return load_file(path)
    try:
        if zipfile.is_zipfile(path):
            with zipfile.ZipFile(path) as archive:
                if any(name.endswith("constants.pkl") for name in archive.namelist()):
                    raise ValueError("TorchScript")
        saved = torch.load(path, map_location="cpu", weights_only=True)
        saved = saved.get("state_dict", saved)
        return {key.removeprefix("module."): value for key, value in saved.items()}
    except Exception as error:
        raise ValueError(
            "it is not a plain file of weights, and code in a file is never run; save "
            "module.state_dict(), or load it in Python and pass the module"
        ) from error


def _resnet(weights: Mapping[str, torch.Tensor]) -> torch.nn.Module:
    from torchvision.models import get_model

    body = {key: value for key, value in weights.items() if not key.startswith("fc.")}
    for name in _RESNETS:
        with torch.device("meta"):
            if _shapes(get_model(name).state_dict()) != _shapes(body):
                continue
        network = get_model(name)
        network.fc = torch.nn.Identity()
        network.load_state_dict(body)
        return network
    raise ValueError(
        "its weights fit no ResNet, and do not say what else they are for; name a folder with "
        "config.json, or pass the module in Python"
    )


def _shapes(weights: Mapping[str, torch.Tensor]) -> dict[str, torch.Size]:
    return {
        key: value.shape
        for key, value in weights.items()
        if not key.startswith("fc.") and not key.endswith("num_batches_tracked")
    }
