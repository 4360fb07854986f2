"""The most that a data file may claim. Claims are checked before anything is allocated."""

import math

MAX_IMAGES = 100_000_000
MAX_FILES = 10_000_000
MAX_IMAGE_VALUES = 2**26  # in one image or clip of an array: frames × height × width × channels
MAX_PICTURE_PIXELS = 2**27  # in one image file, which is scaled down as it is read
MAX_UNPACKED_BYTES = 2**38
MAX_LABEL_BYTES = 2**31  # labels are held in memory
MAX_LINE_CHARACTERS = 2**24
MAX_LABEL_CHARACTERS = 255

CHUNK_BYTES = 2**23  # the working set of every pass over the data


def check_limit(name: str, claimed: int, limit: int, unit: str) -> None:
    """Refuse the file `name` if it claims more than `limit`."""
    if claimed > limit:
        raise ValueError(f"{name}: claims {claimed:,} {unit}, above the limit of {limit:,}")


def check_array(name: str, shape: tuple[int, ...], itemsize: int) -> None:
    """Refuse an array whose header is above a limit, or describes nothing."""
    if not shape or min(shape) < 1:
        raise ValueError(f"{name}: holds no images or labels (its shape is {shape})")
    check_limit(name, shape[0], MAX_IMAGES, "images")
    check_limit(name, math.prod(shape[1:]), MAX_IMAGE_VALUES, "values in one image")
    check_limit(name, math.prod(shape) * itemsize, MAX_UNPACKED_BYTES, "bytes")
