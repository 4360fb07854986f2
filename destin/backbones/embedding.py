"""One vector for a whole image, from a network's last layer."""

from typing import Any

import numpy as np
import torch

from destin.backbones import hooks
from destin.backbones.hooks import Size


class Embedder:
    """The input of a classifier's head. A transformer gives its class token and its mean patch."""

    def __init__(self, network: Any, name: str, size: Size) -> None:
        self._network, seen = hooks.at_size(hooks.image_tower(network), size, name)
        modules = dict(self._network.named_modules())
        leaves = [modules[key] for key in seen if not any(True for _ in modules[key].children())]
        leaves = [leaf for leaf in leaves if any(True for _ in leaf.parameters())]
        self._head = leaves[-1] if leaves and isinstance(leaves[-1], torch.nn.Linear) else None
        patch = hooks.patch_side(self._network)
        self._name, self._patches = name, (size[0] // patch) * (size[1] // patch)

    def __call__(self, batch: np.ndarray) -> np.ndarray:
        """Float32 rows of unit length, from standardised images (n, 3, height, width)."""
        with torch.inference_mode():
            rows = self._pooled(self._last_layer(torch.from_numpy(batch))).float().numpy()
        if not np.isfinite(rows).all():
            raise ValueError(f"the backbone {self._name} gives NaN or infinity; check its weights")
        return rows / np.linalg.norm(rows, axis=1, keepdims=True).clip(np.finfo(np.float32).tiny)

    def _last_layer(self, batch: torch.Tensor) -> Any:
        network = self._network
        if hooks.is_transformers(network):
            output = hooks.forward(network, batch)
            # CLIP normalises only its pooled token. Other poolers may not have been trained.
            return output[1] if hasattr(network, "post_layernorm") else output[0]
        if hasattr(network, "forward_features") and hasattr(network, "forward_head"):  # timm's
            output = network.forward_features(batch)
            has_class_token = output.ndim == 3 and getattr(network, "num_prefix_tokens", 0)
            return output if has_class_token else network.forward_head(output, pre_logits=True)
        if self._head is None:
            return network(batch)
        inputs: list[torch.Tensor] = []
        with self._head.register_forward_pre_hook(lambda _, given: inputs.append(given[0])):
            output = network(batch)
        return inputs[-1] if inputs[-1].ndim == 2 else output

    def _pooled(self, output: Any) -> torch.Tensor:
        if isinstance(output, tuple | list | dict) and output:  # the maps of several stages
            output = [*(output.values() if isinstance(output, dict) else output)][-1]
        if not isinstance(output, torch.Tensor) or output.ndim not in (2, 3, 4):
            raise ValueError(f"the backbone {self._name} gives no vector, tokens or map")
        if output.ndim == 3 and output.shape[1] > self._patches:
            return torch.cat([output[:, 0], output[:, -self._patches :].mean(dim=1)], dim=1)
        return output if output.ndim == 2 else output.mean(dim=1 if output.ndim == 3 else (2, 3))
