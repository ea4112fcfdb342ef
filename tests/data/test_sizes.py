"""`size` scales pictures that are stored as arrays, as it does picture files."""

import numpy as np
import pytest

import spikeloom
from spikeloom.core import InputError, Layer, Network, Reading
from spikeloom.data import load_dataset
from spikeloom.data.readers.stored import idx

SMALL = np.random.default_rng(0).integers(256, size=(5, 6, 8)).astype(np.uint8)
LARGE = SMALL.repeat(2, axis=1).repeat(3, axis=2)
SIZE = Reading(size=(6, 8), kind="pictures")


def test_arrays_and_idx_files_are_averaged_down(tmp_path):
    np.save(tmp_path / "a.npy", LARGE)
    (tmp_path / "images-idx3-ubyte").write_bytes(idx.pack(LARGE))
    for name in ("a.npy", "images-idx3-ubyte"):
        found = load_dataset(tmp_path / name, reading=SIZE)
        assert np.array_equal(found.inputs, SMALL.reshape(5, -1))
        assert any("scaled from 12 × 24 to 6 × 8" in note for note in found.notes)


@pytest.mark.parametrize("axis", [1, 3])
def test_each_colour_is_scaled(tmp_path, axis):
    np.save(tmp_path / "a.npy", np.stack([LARGE, LARGE // 2, 255 - LARGE], axis))
    expected = np.stack([SMALL, SMALL // 2, 255 - SMALL], 1).reshape(5, -1)
    assert np.array_equal(
        load_dataset(tmp_path / "a.npy", reading=SIZE.changed(colour="rgb")).inputs, expected
    )


def test_pictures_that_are_stored_by_columns(tmp_path):
    (path := tmp_path / "emnist-images-idx3-ubyte").write_bytes(idx.pack(LARGE.swapaxes(1, 2)))
    found = load_dataset(path, reading=SIZE.changed(pixel_order="columns"))
    assert np.array_equal(found.inputs, SMALL.reshape(5, -1))
    with pytest.raises(InputError, match="not square"):
        load_dataset(path, reading=SIZE)


@pytest.mark.parametrize("inputs", [196, 784])
def test_a_network_gets_mnist_at_the_size_that_it_was_trained_on(inputs):
    """Earlier releases kept a size that they had not applied."""
    network = Network([Layer(np.ones((inputs, 10), int), 0, 1)], reading=Reading(size=(14, 14)))
    assert spikeloom.evaluate(network, "mnist", limit=3).work.dataset.shape == (3, inputs)
