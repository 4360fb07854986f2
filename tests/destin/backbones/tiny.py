"""Tiny networks with random weights. Nothing is downloaded."""

import numpy as np
import pytest

torch = pytest.importorskip("torch")
timm = pytest.importorskip("timm")
transformers = pytest.importorskip("transformers")

SMALL = {"hidden_size": 24, "num_hidden_layers": 4, "num_attention_heads": 2}
VIT = SMALL | {"intermediate_size": 32, "image_size": 32, "patch_size": 8}
SWIN = {"embed_dim": 8, "depths": [2] * 4, "num_heads": [1] * 4, "window_size": 2, "image_size": 64}


def from_transformers(model, **settings):
    torch.manual_seed(0)
    kind = getattr(transformers, model)
    return kind(kind.config_class(**settings)).eval()


def vit_from_timm(**settings):
    torch.manual_seed(0)
    sizes = {"img_size": 32, "patch_size": 8, "embed_dim": 24, "depth": 4, "num_heads": 2}
    return timm.create_model("vit_tiny_patch16_224", **sizes | settings).eval()


def convolutional(seed=0):
    torch.manual_seed(seed)
    nn = torch.nn
    network = nn.Sequential(
        nn.Conv2d(3, 8, 5, 4), nn.ReLU(), nn.Conv2d(8, 24, 3, 2), nn.Tanh(),
        nn.AdaptiveAvgPool2d(1), nn.Flatten(), nn.Linear(24, 5),
    )  # fmt: skip
    network.image_size = 32
    return network


def saved_vit(folder, **settings):
    """A classifier's folder: it has no pooler, and a mean and spread of 0.5."""
    from_transformers("ViTForImageClassification", **VIT | settings).save_pretrained(folder)
    transformers.ViTImageProcessor(size={"height": 32, "width": 32}).save_pretrained(folder)
    return folder


def standardised(image, mean=(0.485, 0.456, 0.406), std=(0.229, 0.224, 0.225)):
    return torch.tensor((image - np.array(mean)) / std).permute(2, 0, 1)[None].float()
