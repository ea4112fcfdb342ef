import numpy as np
import pytest
import torch

from spikeloom.core import InputError
from spikeloom.data import saccade
from spikeloom.data.nmnist import Recordings
from spikeloom.train.fit_saccade import SaccadeModel, fit_and_score


def test_the_numpy_emulator_fires_with_the_fitted_probabilities(digits):
    torch.manual_seed(0)
    model = SaccadeModel(2).requires_grad_(False)
    model.warp += torch.randn(2, 3)
    model.output.weight *= 40
    image = digits.inputs[:1]
    expected = model(torch.tensor(image), torch.zeros(1, 3))[0].sigmoid().numpy()
    rates = model.emulator().spikes(image.repeat(600, axis=0)).mean(0)
    assert expected.max() > 0.9 and np.abs(rates - expected).max() < 0.1


def test_fitting_learns_what_the_image_says(digits):
    spikes = saccade.shipped().spikes(digits.inputs[:100])
    recordings = Recordings(spikes, digits.labels[:100, 0], np.arange(1, 101))
    _, scores = fit_and_score(recordings, digits, epochs=6)
    assert scores["nats_per_recording"] < 0.9 * scores["nats_per_recording_without_the_image"]
    with pytest.raises(InputError, match="do not show the images"):
        fit_and_score(recordings, digits[1:], epochs=1)
