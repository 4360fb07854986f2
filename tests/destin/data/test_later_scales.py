"""Images on another scale than the one that a model learned from."""

import numpy as np
import pytest

from destin.data import as_images

UNIT = np.random.default_rng(0).random((5, 6, 6))


def test_fractions_on_the_byte_scale_are_recognised():
    like = as_images(UNIT)[0].format
    later = as_images(UNIT * 255, like=like)[0]
    np.testing.assert_allclose(later.read(np.arange(5))[..., 0], UNIT, rtol=1e-6)


def test_standardised_values_get_a_warning_from_a_model_of_pixels():
    like = as_images((UNIT * 255).astype(np.uint8))[0].format
    with pytest.warns(UserWarning, match="looks standardised"):
        as_images((UNIT - 0.13) / 0.31, like=like)
