import numpy as np
import pytest

from spikeloom.core import InputError
from spikeloom.data import load_dataset, nmnist, saccade


@pytest.fixture(scope="module")
def images():
    return load_dataset("mnist", "test")[:100]


def test_spikes_follow_the_seed_and_not_the_number_of_images(images):
    spikes = saccade.shipped().spikes(images.inputs, seed=1)
    assert np.array_equal(spikes[:13], saccade.shipped().spikes(images.inputs[:13], seed=1))
    assert not np.array_equal(spikes, saccade.shipped().spikes(images.inputs, seed=2))


def test_the_digit_moves_down_and_its_reversal_up(images):
    dataset = saccade.emulate_dataset(images)
    assert dataset.name == "nmnist-emulated"
    assert dataset.labels[:4].tolist() == [[7, 0], [7, 1], [2, 0], [2, 1]]
    for direction, sign in ((0, 1), (1, -1)):
        rows = dataset.inputs[direction::2].reshape(-1, 16, 34, 34).sum((0, 3))
        centres = rows @ np.arange(34) / rows.sum(1)
        assert 1 < sign * (centres[10] - centres[5]) < 5


def test_emulated_spikes_resemble_recordings_that_the_fit_never_saw(images, shared_data):
    real = nmnist.read_recordings(shared_data("nmnist/evaluation"), "test").spikes
    emulated = saccade.shipped().spikes(images.inputs)
    assert emulated.sum() == pytest.approx(real.sum(), rel=0.1)
    likeness = np.corrcoef(real.sum(1), emulated.sum(1))[:100, 100:]
    assert np.mean(likeness.argmax(1) == np.arange(100)) > 0.9


def test_other_image_sizes_are_refused():
    with pytest.raises(InputError, match="28 × 28"):
        saccade.shipped().spikes(np.zeros((1, 64), np.uint8))
