"""Colour, with its channels wherever the network has them."""

import numpy as np
import pytest
from PIL import Image

from spikeloom.core import InputError
from spikeloom.data import Reading, as_dataset, load_dataset
from spikeloom.data.augment import Augmentation, distort

LAST = np.random.default_rng(0).integers(0, 256, (2, 4, 5, 3), np.uint8)
FIRST = LAST.transpose(0, 3, 1, 2)


def taking(array):
    return Reading(inputs=60, shape=array.shape[1:])


@pytest.mark.parametrize("wanted", [FIRST, LAST], ids=["first", "last"])
def test_arrays_and_pictures_get_the_networks_order(tmp_path, wanted):
    pictures = [Image.fromarray(each) for each in LAST]
    for number, picture in enumerate(pictures):
        picture.save(tmp_path / f"{number}.png")
    found = [as_dataset(each, reading=taking(wanted)) for each in (FIRST, LAST / 255, pictures)]
    for dataset in (*found, load_dataset(tmp_path, "test", taking(wanted))):
        assert dataset.inputs.tolist() == wanted.reshape(2, -1).tolist()
    assert as_dataset(LAST[0], reading=taking(wanted)).inputs.tolist() == [
        wanted[0].ravel().tolist()
    ]


def test_training_keeps_colour_if_there_is_any(tmp_path):
    for name, image in (("colour", LAST[0]), ("grey", LAST[0, ..., :1].repeat(3, axis=2))):
        Image.fromarray(image).save(tmp_path / f"{name}.png")
        shape = (3, 4, 5) if name == "colour" else (4, 5)
        for options, expected in (({}, shape), ({"colour": "grey"}, (4, 5))):
            reading = Reading(fits=True, **options)
            assert (
                load_dataset(tmp_path / f"{name}.png", "train", reading).reading.shape == expected
            )
            assert as_dataset(image[None], reading=reading).reading.shape == expected


def test_a_network_without_a_shape_gets_a_warning_and_one_of_another_size_an_error():
    assert "--input-shape" in as_dataset(LAST, reading=Reading(inputs=60)).notes[0]
    with pytest.raises(InputError, match="are 5 × 4, and the network takes 4 × 5"):
        as_dataset(LAST.swapaxes(1, 2), reading=taking(FIRST))


def test_the_channels_of_a_picture_are_distorted_alike():
    grey = FIRST[:, :1, :, :4]
    amounts, images = Augmentation(rotate=20, shift=1), grey.repeat(3, axis=1).reshape(2, -1)
    alone = distort(grey.reshape(2, -1), amounts, np.random.default_rng(0))
    assert np.array_equal(distort(images, amounts, np.random.default_rng(0), 3), np.tile(alone, 3))
