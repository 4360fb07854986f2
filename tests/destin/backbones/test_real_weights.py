"""Against the real packages and weights: `make test-backbones`."""

import json
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose
from PIL import Image
from sklearn.datasets import load_sample_images

import destin
from destin import backbones
from destin.backbones import Backbone
from tests.destin.detection.parts import detector, marked, rings

pytestmark = pytest.mark.backbones
RESNET = "timm/resnet18.a1_in1k"
IMAGE = np.random.default_rng(0).random((64, 96, 3), np.float32)


@pytest.fixture(autouse=True)
def nothing_loaded():
    backbones._loaded.clear()


def maps(source):
    return Backbone.of(source, IMAGE.shape[:2]).maps(IMAGE)


def batch():
    import torch

    values = (IMAGE - [0.485, 0.456, 0.406]) / [0.229, 0.224, 0.225]
    return torch.tensor(values).permute(2, 0, 1)[None].float()


@pytest.mark.parametrize("name", ["resnet18.a1_in1k", "resnet50.a1_in1k"])
def test_a_resnets_maps_are_timms_own(name):
    import timm

    network = timm.create_model(name, pretrained=True, features_only=True, out_indices=(1, 2, 3))
    for found, wanted in zip(maps(f"timm/{name}"), network.eval()(batch()), strict=True):
        assert_allclose(found, wanted[0].detach(), atol=2e-3, rtol=1e-3)


def test_a_transformer_gives_maps_of_its_patches(tmp_path):
    from transformers import AutoImageProcessor, AutoModel

    found = maps("facebook/dinov2-small")
    assert [values.shape for values in found] == [(384, 5, 7)]
    for kind in (AutoModel, AutoImageProcessor):
        kind.from_pretrained("facebook/dinov2-small").save_pretrained(tmp_path)
    assert_allclose(maps(tmp_path)[0], found[0], atol=1e-4)


@pytest.mark.parametrize(
    "name, channels",
    [
        ("resnet18", [64, 128, 256]),
        ("vgg11", [256, 512, 512]),
        ("mobilenet_v3_small", [16, 24, 48]),
        ("efficientnet_b0", [24, 40, 112]),
        ("convnext_tiny", [96, 192, 384]),
        ("swin_t", [96, 192, 384]),
    ],
)
def test_the_stages_of_torchvisions_models_are_found(name, channels):
    from torchvision.models import get_model

    module = get_model(name)
    assert [len(values) for values in maps(module)] == channels
    assert module.training


def test_files_of_weights_load_and_code_does_not(tmp_path):
    import timm
    import torch
    from safetensors.torch import save_file

    module = timm.create_model("resnet18.a1_in1k", pretrained=True)
    torch.save(module.state_dict(), tmp_path / "w.pth")
    save_file(module.state_dict(), tmp_path / "w.safetensors")
    torch.save(module, tmp_path / "whole.pt")
    for name in ("w.pth", "w.safetensors"):
        assert_allclose(maps(tmp_path / name)[2], maps(module)[2], atol=1e-4)
    for name, message in [("whole.pt", "never run"), ("none.pth", "no such file")]:
        with pytest.raises(ValueError, match=message):
            maps(tmp_path / name)


def test_a_file_names_its_backbone(tmp_path):
    model, X = detector(backbone=RESNET).fit(rings(12)), marked(4)[0]
    wanted = model.decision_function(X)
    assert (wanted < 0).all()
    model.save(tmp_path / "m")
    backbones._loaded.clear()
    for twin in (destin.load(tmp_path / "m"), pickle.loads(pickle.dumps(model))):
        assert twin.backbone == RESNET
        with ThreadPoolExecutor(3) as pool:
            assert_allclose(list(pool.map(twin.decision_function, [X] * 3)), [wanted] * 3, 1e-4)


def test_a_module_must_be_given_again_with_the_same_weights(tmp_path):
    from torchvision.models import resnet18

    module = resnet18()
    model, X = detector(backbone=module).fit(rings(12)), marked(2)[0]
    wanted = model.score_samples(X)
    model.save(tmp_path / "m")
    backbones._loaded.clear()
    loaded = destin.load(tmp_path / "m")
    with pytest.raises(ValueError, match=r"ResNet.*set_params\(backbone=module\)"):
        loaded.predict(X)
    with pytest.raises(ValueError, match="other weights"):
        loaded.set_params(backbone=resnet18()).predict(X)
    assert_allclose(loaded.set_params(backbone=module).score_samples(X), wanted, 1e-4)


@pytest.mark.parametrize("name", ["facebook/dinov2-small", RESNET, "google/vit-base-patch16-224"])
def test_a_classifier_of_photographs_gives_the_same_answers_in_a_new_process(name, tmp_path):
    photographs = load_sample_images().images
    crops = [photo[50:, start : start + 400] for start in (0, 240, 120) for photo in photographs]
    model = destin.DestinClassifier(backbone=name, readout="qda")
    model.fit(crops[:4], ["china", "flower"] * 2).save(tmp_path / "model")
    Image.fromarray(crops[5]).save(tmp_path / "new.png")
    command = [sys.executable, "-m", "destin", "predict", "model", "new.png", "--json"]
    (answer,) = json.loads(subprocess.check_output(command, cwd=tmp_path))
    assert answer["label"] == "flower"
    assert answer["familiarity"] == pytest.approx(model.score_samples(crops[5:])[0], rel=1e-3)
