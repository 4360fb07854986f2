"""Run a network of any library on images of any size, and read its inner layers."""

import copy
import inspect
import math
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from typing import Any

import torch

Outputs = dict[str, torch.Tensor]  # by the name of their module, in the order in which they came
Size = tuple[int, int]


class _Enough(Exception):
    """Stops a network once the last wanted layer has answered."""


def outputs(
    network: torch.nn.Module, run: Callable[[], Any], layers: Sequence[str] | None = None
) -> Outputs:
    """What these layers give during `run`; or the shapes of all that are called once."""
    seen: Outputs = {}
    calls: Counter[str] = Counter()

    def listener(name: str) -> Callable[..., None]:
        def listen(_module: Any, _inputs: Any, output: Any) -> None:
            output = output[0] if isinstance(output, tuple | list) and output else output
            if isinstance(output, torch.Tensor):
                calls[name] += 1
                seen[name] = output.to(torch.float32, copy=True) if layers else output.to("meta")
            if layers and len(seen) == len(layers):
                raise _Enough

        return listen

    with torch.inference_mode(), ExitStack() as hooks, suppress(_Enough):
        for name, module in network.named_modules():
            if layers is None or name in layers:
                hooks.enter_context(module.register_forward_hook(listener(name)))
        run()
    return {name: output for name, output in seen.items() if calls[name] == 1}


def is_transformers(network: torch.nn.Module) -> bool:
    return hasattr(getattr(network, "config", None), "model_type")


def image_tower(network: torch.nn.Module) -> Any:
    """The part that reads images: without CLIP's text model, or a head from transformers."""
    if not is_transformers(network):
        return network
    return getattr(network, "vision_model", None) or getattr(network, "base_model", network)


def forward(network: Any, batch: torch.Tensor) -> Any:
    """The network's output. Position embeddings are interpolated, and no patch is masked."""
    options: dict[str, Any] = {}
    if "interpolate_pos_encoding" in inspect.signature(network.forward).parameters:
        options["interpolate_pos_encoding"] = True
    if is_transformers(network) and network.config.model_type == "vit_mae":
        network.config.mask_ratio = 0.0
        patches = math.prod(side // network.config.patch_size for side in batch.shape[2:])
        options["noise"] = torch.arange(patches).float().expand(len(batch), -1)  # keeps their order
    return network(batch, **options)


def at_size(network: Any, size: Size, name: str) -> tuple[Any, Outputs]:
    """The network, or a copy that timm has adapted to this size; and its layers' shapes there."""
    blank, failure = torch.zeros(1, 3, *size), None
    for adapt in (False, True)[: 1 + hasattr(network, "set_input_size")]:
        try:
            if adapt:
                network = copy.deepcopy(network)
                network.set_input_size(img_size=size)
            return network, outputs(network, lambda: forward(network, blank))  # noqa: B023
        except Exception as error:  # networks refuse a size in many ways
            failure = failure or error
    own, cause = fixed_size(network), str(failure).strip().split("\n")[0]
    if own and own != size:
        cause = "it was made for {}×{}; use that size, or another network".format(*own)
    raise ValueError(
        f"the backbone {name} fails on a colour image of {size[0]}×{size[1]} pixels: {cause}"
    ) from failure


def fixed_size(network: Any) -> Size | None:
    """The size for which a transformer's position embeddings were made."""
    places = (getattr(network, "patch_embed", None), "img_size"), (network, "image_size")
    for owner, name in (*places, (getattr(network, "config", None), "image_size")):
        if size := getattr(owner, name, None):
            return (size, size) if isinstance(size, int) else (size[0], size[1])
    return None


def patch_side(network: torch.nn.Module) -> int:
    """The side of a transformer's patches, which its first convolution cuts, or else 1."""
    first = next((m for m in network.modules() if isinstance(m, torch.nn.Conv2d)), None)
    return first.stride[0] if first and first.stride == first.kernel_size else 1
