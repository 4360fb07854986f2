"""A ResNet from a bare file of weights."""

import zipfile
from collections.abc import Mapping
from pathlib import Path

import torch

# Bare weights name no architecture, so these are tried. timm and torchvision share their keys.
_RESNETS = (
    "resnet18", "resnet34", "resnet50", "resnet101", "resnet152",
    "wide_resnet50_2", "wide_resnet101_2", "resnext50_32x4d",
)  # fmt: skip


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


def resnet_from(path: Path) -> torch.nn.Module:
    from torchvision.models import get_model

    body = {key: value for key, value in _weights(path).items() if not key.startswith("fc.")}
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
