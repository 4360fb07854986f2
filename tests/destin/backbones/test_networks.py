"""Maps, embeddings and preprocessing, against what timm and transformers themselves give."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from PIL import Image

from destin import backbones
from destin.backbones import Backbone
from destin.backbones.preprocessing import Preprocessing
from destin.data import as_images
from tests.destin.backbones import tiny
from tests.destin.backbones.tiny import standardised, timm, torch, transformers

IMAGE = np.random.default_rng(0).random((64, 96, 3), np.float32)
HALF = (0.5, 0.5, 0.5)


@pytest.fixture(autouse=True)
def nothing_loaded():
    backbones._loaded.clear()
    with torch.no_grad():
        yield


def maps(source, **options):
    return Backbone.of(source).maps(IMAGE, **options)


def token_map(states, grid=(8, 12)):
    tokens = [torch.nn.functional.layer_norm(state[0], state.shape[2:]) for state in states]
    return np.mean(tokens, axis=0)[-np.prod(grid) :].T.reshape(-1, *grid)


def test_a_vit_of_a_fixed_size_gets_the_image_at_its_size_with_its_own_mean(tmp_path):
    network = transformers.AutoModel.from_pretrained(tiny.saved_vit(tmp_path))
    options = {"interpolate_pos_encoding": True, "output_hidden_states": True}
    states = network(standardised(IMAGE, HALF, HALF), **options).hidden_states
    assert_allclose(maps(tmp_path), [token_map(states[1:4])], atol=1e-4)
    assert maps(tmp_path, scale=1.5)[0].shape == (24, 12, 18)


def test_timms_vit_gets_the_image_at_its_size():
    network = tiny.vit_from_timm(dynamic_img_size=True)
    states = network.forward_intermediates(
        standardised(IMAGE, HALF, HALF), [0, 1, 2], output_fmt="NLC", intermediates_only=True
    )
    assert_allclose(maps(tiny.vit_from_timm()), [token_map(states)], atol=1e-4)


def test_clip_gives_the_maps_of_its_image_tower():
    text = tiny.SMALL | {"intermediate_size": 32, "vocab_size": 9, "bos_token_id": 0}
    network = tiny.from_transformers("CLIPModel", vision_config=tiny.VIT, text_config=text)
    options = {"interpolate_pos_encoding": True, "output_hidden_states": True}
    states = network.vision_model(standardised(IMAGE), **options).hidden_states
    assert_allclose(maps(network), [token_map(states[1:4])], atol=1e-4)


def test_vit_mae_keeps_every_patch_in_its_place():
    network = tiny.from_transformers("ViTMAEModel", **tiny.VIT, mask_ratio=0.0)
    output = network(standardised(IMAGE), interpolate_pos_encoding=True, output_hidden_states=True)
    states = [state[:, 1:][:, output.ids_restore[0]] for state in output.hidden_states[1:4]]
    network.config.mask_ratio = 0.75
    assert_allclose(maps(network), [token_map(states)], atol=1e-4)
    assert network.config.mask_ratio == 0.75


def test_swin_gives_the_last_block_of_each_stage():
    network = tiny.from_transformers("SwinModel", **tiny.SWIN)
    found, states = maps(network), []
    for stage in network.encoder.layers[:3]:
        stage.blocks[-1].register_forward_hook(lambda _m, _i, output: states.append(output))
    network(standardised(IMAGE))
    for own, state, stride in zip(found, states, (4, 8, 16), strict=True):
        state = state[0] if isinstance(state, tuple) else state
        assert_allclose(own, token_map([state], (64 // stride, 96 // stride)), atol=1e-4)


def test_a_network_that_cannot_take_the_size_says_which_it_takes():
    from torchvision.models import VisionTransformer

    network = VisionTransformer(32, 8, 3, 2, 16, 16)
    with pytest.raises(ValueError, match=r"64×96 pixels: it was made for 32×32"):
        maps(network)
    assert Backbone.of(network).maps(IMAGE[:32, :32], scale=1.5)[0].shape == (16, 4, 4)


@pytest.mark.parametrize("kept", [96, 29], ids=["out of order", "masked"])
def test_tokens_that_are_no_map_are_refused(kept):
    class Shuffling(torch.nn.Module):
        def __init__(self):
            super().__init__()
            self.cut = torch.nn.Conv2d(3, 8, 8, 8)
            self.blocks = torch.nn.Sequential(*(torch.nn.Linear(8, 8) for _ in range(3)))

        def forward(self, x):
            return self.blocks(self.cut(x).flatten(2).mT.flip(1)[:, :kept])

    with pytest.raises(ValueError, match="no blocks that give a map"):
        maps(Shuffling())


def test_a_missing_pooler_does_not_change_the_digest(tmp_path):
    first = Backbone.of(tiny.saved_vit(tmp_path))
    wanted = first.maps(IMAGE)
    backbones._loaded.clear()
    torch.manual_seed(1)
    assert_allclose(Backbone.from_state(first.state()).maps(IMAGE), wanted)


def test_missing_blocks_are_not_filled_at_random(tmp_path):
    tiny.saved_vit(tmp_path)
    transformers.ViTConfig(**tiny.VIT | {"num_hidden_layers": 5}).save_pretrained(tmp_path)
    with pytest.raises(ValueError, match="its file lacks 16 of its weights"):
        Backbone.of(tmp_path)


def test_a_model_keeps_its_preprocessing_when_the_weights_move(tmp_path):
    first = Backbone.of(tiny.saved_vit(tmp_path))
    wanted = first.maps(IMAGE)
    backbones._loaded.clear()
    (tmp_path / "preprocessor_config.json").unlink()
    with pytest.warns(UserWarning, match="no preprocessor_config.json"):
        assert_allclose(first.maps(IMAGE), wanted)


def test_a_model_of_an_earlier_release_keeps_its_maps(tmp_path):
    """Two blocks, on a stretched image with ImageNet's mean. Its digest had a random part."""
    square = torch.nn.functional.interpolate(
        standardised(IMAGE), (224, 224), mode="bilinear", antialias=True
    )
    network = transformers.AutoModel.from_pretrained(tiny.saved_vit(tmp_path, image_size=224))
    states = network(square, output_hidden_states=True).hidden_states
    with pytest.warns(UserWarning, match="cannot be checked"):
        found = Backbone.from_state({"name": str(tmp_path), "digest": "0", "named": True}).maps(
            IMAGE
        )
    assert_allclose(found, [token_map([states[n]], (28, 28)) for n in (1, 3)], atol=1e-4)


def test_an_unsafe_torch_opens_no_file(tmp_path, monkeypatch):
    monkeypatch.setattr(torch, "__version__", type(torch.__version__)("2.9.1"))
    with pytest.raises(ImportError, match=r"torch>=2\.10"):
        Backbone.of(tmp_path / "weights.pth")


def _with_transformers(name, **settings):
    processor = getattr(transformers, name)(**settings)
    return Preprocessing.of_transformers(processor), lambda x: processor(x)["pixel_values"][0]


def _with_timm(**settings):
    config = {"input_size": (3, 32, 32), "crop_pct": 0.8, "interpolation": "bicubic"} | settings
    return Preprocessing.of_timm(config), timm.data.create_transform(**config)


def _with_torchvision():
    from torchvision.models import ResNet50_Weights

    transforms = ResNet50_Weights.DEFAULT.transforms()
    return Preprocessing.of_torchvision(transforms), transforms


EDGE = {"size": {"shortest_edge": 40}}
CROP = EDGE | {"crop_size": {"height": 32, "width": 32}}
LIBRARIES = {
    "vit": lambda: _with_transformers("ViTImageProcessor", size={"height": 32, "width": 32}),
    "dinov2": lambda: _with_transformers("BitImageProcessor", **CROP),
    "clip": lambda: _with_transformers("CLIPImageProcessor", **CROP),
    "convnext": lambda: _with_transformers("ConvNextImageProcessor", **EDGE, crop_pct=0.8),
    "mobilevit": lambda: _with_transformers("MobileViTImageProcessor", **CROP),
    "timm": lambda: _with_timm(mean=HALF, std=HALF),
    "timm, squashed": lambda: _with_timm(crop_mode="squash"),
    "torchvision": _with_torchvision,
}


@pytest.mark.parametrize("size", [(60, 45), (30, 60)])
@pytest.mark.parametrize("library", LIBRARIES)
def test_preprocessing_is_the_librarys_own(library, size):
    ours, theirs = LIBRARIES[library]()
    photograph = Image.fromarray((255 * IMAGE[:12, :12]).astype(np.uint8)).resize(size)
    images = as_images([photograph], size=8)[0]
    found = ours.standardised(ours.read(images, 0)[None])[0]
    assert_allclose(found, theirs(photograph), atol=0.03)  # theirs is rounded to bytes, twice
    assert Preprocessing.from_state(ours.state()) == ours


def test_embeddings_are_the_last_layers(tmp_path):
    image = IMAGE[:32, :32]
    vit = transformers.AutoModel.from_pretrained(tiny.saved_vit(tmp_path))
    other, plain = tiny.vit_from_timm(), tiny.convolutional()
    resnet = timm.create_model("test_resnet", pretrained_cfg_overlay={"input_size": (3, 32, 32)})
    halved = standardised(image, HALF, HALF)
    own = standardised(image, *(resnet.pretrained_cfg[key] for key in ("mean", "std")))
    cases = [
        (tmp_path, vit(halved).last_hidden_state[0]),
        (other, other.forward_features(halved)[0]),
        (resnet, resnet.eval().forward_features(own).mean(dim=(0, 2, 3))),
        (plain, plain[:-1](standardised(image))[0]),
    ]
    for source, last in cases:
        wanted = torch.cat([last[0], last[1:].mean(dim=0)]) if last.ndim == 2 else last
        found = Backbone.of(source).embeddings(image[None])[0]
        assert_allclose(found, wanted / wanted.norm(), atol=1e-5)
