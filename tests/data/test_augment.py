import numpy as np
import pytest

from spikeloom.core import InputError
from spikeloom.data.augment import Augmentation, distort, resample

IMAGE = np.arange(0, 160, 10, dtype=np.uint8).reshape(4, 4)
CORNERS = np.array([[[0.0, 0], [3, 3]], [[0, 3], [0, 3]]])


def warped(knots):
    return resample(IMAGE.reshape(1, -1), knots[None], 4).reshape(4, 4)


def test_resampling_moves_turns_and_blends():
    assert np.array_equal(warped(CORNERS), IMAGE)
    assert np.array_equal(warped(CORNERS[::-1]), IMAGE.T)
    assert warped(CORNERS + np.array([0, 0.5])[:, None, None])[1].tolist() == [45, 55, 65, 35]
    assert not warped(CORNERS + 1e6).any() and not warped(CORNERS - 1e6).any()


@pytest.mark.parametrize(
    ("amounts", "rows", "columns"),
    [
        (Augmentation(shift=1.5), 1.5, 1.5),
        (Augmentation(rotate=10), 8 * np.radians(10), 0.17),
        (Augmentation(scale=0.1), 0, 0.8),
        (Augmentation(elastic=0.5), 0.43, 0.43),
    ],
)
def test_amounts_are_standard_deviations(amounts, rows, columns):
    images = np.zeros((2000, 29, 29), np.uint8)
    images[:, 14, 22] = 255  # Eight pixels right of the centre.
    moved = distort(images.reshape(2000, -1), amounts, np.random.default_rng(0)).reshape(-1, 29, 29)
    centres = [moved.sum(axis) @ np.arange(29) / moved.sum((1, 2)) for axis in (2, 1)]
    assert np.std(centres, axis=1) == pytest.approx([rows, columns], abs=0.1)


def test_images_must_be_square_only_to_be_distorted():
    images, rng = np.ones((2, 10), np.uint8), np.random.default_rng(0)
    assert distort(images, Augmentation(), rng) is images
    with pytest.raises(InputError, match="not square"):
        distort(images, Augmentation(shift=1), rng)
