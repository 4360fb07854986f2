"""Say when images differ from a model's training images as a wrongly set camera makes them."""

from collections.abc import Iterator

import numpy as np

from destin.data.image_format import ImageFormat
from destin.data.images import StoredImages
from destin.data.pixels.appearance import likely_bits, looks_standardised
from destin.data.pixels.scaling import COUNTS, MEASURES, rescale

_IMAGES_CHECKED = 8
_UNLIKE = "than those that the model learned from. The likely cause is"


def mismatches(images: StoredImages, like: ImageFormat) -> Iterator[str]:
    """Each likely cause. The texts hold no measurement, so a stream can say each just once."""
    dtype, learned = images.store.dtype, like.appearance
    both_are_bytes = dtype == np.uint8 and like.scale == 255
    are_colour = images.layout.shape[-1] == like.shape[-1] == 3
    if both_are_bytes and not are_colour:
        return
    stored = images.thumbnails(_IMAGES_CHECKED)
    if like.values != MEASURES and looks_standardised(stored, learned):
        yield (
            f"{images.name} looks standardised, but the model learned from plain pixels; "
            "give it values in 0..1 or 0..255"
        )
        return
    sample = rescale(stored, images.scaling, images.invert)
    if learned is None or not np.isfinite(sample).all():
        return
    if are_colour and learned.is_swapped(sample):
        yield (
            "Red and blue seem swapped against the images that the model learned from. The likely "
            "cause is BGR frames, as OpenCV gives them, for a model of RGB ones, or the reverse; "
            "pass frame[..., ::-1]."
        )
    if both_are_bytes:  # so a change of brightness is the scene's own
        return
    if learned.is_darker(sample):
        bits = likely_bits(sample)
        cause = "another scale or bit depth; give them as the training images were given"
        if like.values != MEASURES and bits < 16 and (dtype == np.uint16 or images.store.originals):
            cause = (
                f"{bits}-bit values in 16-bit arrays or files, where 65,535 is read as white; "
                f"multiply them by {2 ** (16 - bits)}"
            )
        yield f"The images are far darker {_UNLIKE} {cause}."
    elif (dtype.kind != "f" or like.values == COUNTS) and learned.is_brighter(sample):
        yield (
            f"The images are far brighter {_UNLIKE} another scale or bit depth, such as 8-bit "
            "images for a model of 10-bit values in 16-bit arrays; give them as the training "
            "images were given."
        )
