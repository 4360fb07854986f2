"""How a network wants its images: resized, cropped at the centre, and standardised."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
from PIL import Image

from destin.checks import FLAG, number, one_of, require, whole
from destin.data import Images

_LARGEST_SIDE = 8192
_DETAIL = 2  # a photograph is read at up to this many times the size to which it is resized


@dataclass(frozen=True)
class Preprocessing:
    """The defaults are the usual ones for ImageNet."""

    crop: tuple[int, int] = (224, 224)  # the network's input: height and width
    resize: tuple[int, int] = (256, 256)  # what the image covers before it is cropped
    stretch: bool = False  # whether it gets exactly that size, whatever its proportions
    filter: str = "BILINEAR"  # Pillow's name
    mean: tuple[float, ...] = (0.485, 0.456, 0.406)
    std: tuple[float, ...] = (0.229, 0.224, 0.225)
    bgr: bool = False

    def __post_init__(self) -> None:
        if [len(part) for part in (self.crop, self.resize, self.mean, self.std)] != [2, 2, 3, 3]:
            raise ValueError("a backbone must take colour images, of three channels")
        for side in (*self.crop, *self.resize):
            require("a backbone's input size", side, whole(1, _LARGEST_SIDE))
        for mean, std in zip(self.mean, self.std, strict=True):
            require("a backbone's mean", mean, number(-1e6, 1e6))
            require("a backbone's standard deviation", std, number(1e-6, 1e6))
        require("a backbone's filter", self.filter, one_of(Image.Resampling.__members__))
        require("stretch", self.stretch, FLAG)
        require("bgr", self.bgr, FLAG)

    def at(self, size: tuple[int, int]) -> "Preprocessing":
        """The same share of the image, at another input size."""
        height, width = (
            side * whole // crop
            for side, whole, crop in zip(size, self.resize, self.crop, strict=True)
        )
        return replace(self, crop=size, resize=(height, width))

    def resized_shape(self, shape: tuple[int, int]) -> tuple[int, int]:
        """The height and width to which an image is brought before it is cropped."""
        (height, width), (rows, columns) = shape, self.resize
        if self.stretch:
            return rows, columns
        return max(rows, columns * height // width), max(columns, rows * width // height)

    def read(self, images: Images, index: int) -> np.ndarray:
        """An image, from its own size to the network's: (height, width, channels) in 0..1."""
        own = images.own_shape(index)
        whole = self.resized_shape(own)
        shape = min(own[0], _DETAIL * whole[0]), min(own[1], _DETAIL * whole[1])
        image = images.original(index, shape)
        # Only the crop is computed, since a thin image would become huge as a whole.
        crop = np.minimum(self.crop, whole)
        start, ratio = (whole - crop) // 2, np.divide(shape, whole)
        (top, left), (bottom, right) = start * ratio, np.minimum((start + crop) * ratio, shape)
        how = self.crop[::-1], Image.Resampling[self.filter], (left, top, right, bottom)
        planes = [Image.fromarray(plane).resize(*how) for plane in image.transpose(2, 0, 1)]
        return np.dstack(list(map(np.asarray, planes))).clip(
            min(image.min(), 0), max(image.max(), 1)
        )

    def standardised(self, images: np.ndarray) -> np.ndarray:
        """The network's input (n, 3, height, width), from images (n, height, width, channels)."""
        colour = images if images.shape[3] == 3 else images.mean(axis=3, keepdims=True)
        planes = (colour[..., ::-1] if self.bgr else colour).transpose(0, 3, 1, 2)
        mean, std = (np.array(part, np.float32)[:, None, None] for part in (self.mean, self.std))
        return np.ascontiguousarray((planes - mean) / std)

    def state(self) -> dict[str, Any]:
        return {k: list(v) if isinstance(v, tuple) else v for k, v in asdict(self).items()}

    @classmethod
    def from_state(cls, tree: Mapping[str, Any]) -> "Preprocessing":
        fields: dict[str, Any] = {
            k: tuple(v) if isinstance(v, list) else v for k, v in tree.items()
        }
        return cls(**fields)

    @classmethod
    def of_timm(cls, config: Mapping[str, Any]) -> "Preprocessing":
        """From a `pretrained_cfg`."""
        usual, share = cls(), config.get("crop_pct") or 0.875
        _, height, width = config.get("input_size") or (3, *usual.crop)
        return cls(
            (height, width),
            (math.floor(height / share), math.floor(width / share)),
            config.get("crop_mode") == "squash",
            config.get("interpolation", "bicubic").upper(),
            tuple(map(float, config.get("mean", usual.mean))),
            tuple(map(float, config.get("std", usual.std))),
        )

    @classmethod
    def of_torchvision(cls, transforms: Any) -> "Preprocessing":
        """From the `transforms()` of a classifier's weights."""
        (crop,), (resize,) = transforms.crop_size, transforms.resize_size
        tones = tuple(transforms.mean), tuple(transforms.std)
        return cls((crop, crop), (resize, resize), False, transforms.interpolation.name, *tones)

    @classmethod
    def of_transformers(cls, processor: Any) -> "Preprocessing":
        """From an image processor.

        Processors scale values in many ways, so that part is measured, on plain colours.
        """
        plain = [Image.new("RGB", (32, 32), colour) for colour in ("black", "white", "red")]
        values = np.asarray(processor(plain, return_tensors="pt")["pixel_values"], np.float64)
        height, width = values.shape[-2:]
        black, white, red = values[..., height // 2, width // 2]
        std = 1 / (white - black)
        mean, std = (tuple(part.round(6).tolist()) for part in (-black * std, std))
        if edge := processor.size.get("shortest_edge"):
            resize, stretch = (edge, edge), False
        else:
            resize, stretch = (processor.size["height"], processor.size["width"]), True
        if edge and (share := getattr(processor, "crop_pct", None)):
            stretch = edge >= 384  # ConvNeXt's processor, which ResNets use too, then crops nothing
            resize = resize if stretch else (int(edge / share),) * 2
        name = (
            getattr(processor.resample, "name", None) or Image.Resampling(processor.resample).name
        )
        return cls((height, width), resize, stretch, name, mean, std, bool(red[2] > red[0]))
