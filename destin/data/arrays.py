"""Images given in Python."""

from typing import Any

import numpy as np

from destin.data.image_format import ImageFormat
from destin.data.images import Images, images_like, new_images
from destin.data.layout import expected_shapes, infer_layout, matching_layout
from destin.data.stores import ArrayStore


def as_images(
    X: Any, *, clips: bool = False, like: ImageFormat | None = None
) -> tuple[Images, np.ndarray | None]:
    """Wrap Python input as lazy images."""
    if isinstance(X, Images):
        return X, None
    store = ArrayStore(np.asarray(X))
    layout = matching_layout(store.shape[1:], like) if like else infer_layout(store, clips)
    if layout is None:
        raise ValueError(f"expected {expected_shapes(clips, like)}, got shape {store.shape}")
    return images_like("X", store, layout, like) if like else new_images("X", store, layout), None
