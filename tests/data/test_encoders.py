import numpy as np
import pytest

from spikeloom.core import InputError
from spikeloom.data import Dataset, encode

RAMP = Dataset("ramp", np.tile(np.arange(256, dtype=np.uint8), (64, 1)))
GREY = Dataset("grey", np.full((64, 256), 128, np.uint8))


def test_bernoulli_fires_in_proportion_to_the_pixel():
    rates = encode(RAMP, steps=256)[:].mean(axis=(0, 1))
    assert (rates[0], rates[255]) == (0, 1)
    assert np.abs(rates - np.arange(256) / 255).max() < 4.5 * 0.5 / 128  # 4.5 deviations.


def test_bernoulli_is_the_documented_function():
    def mix(z):
        z = (z + 0x9E3779B97F4A7C15) % 2**64
        z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 % 2**64
        z = (z ^ z >> 27) * 0x94D049BB133111EB % 2**64
        return z ^ z >> 31

    seed = 2**64 - 3
    spikes = encode(RAMP, steps=3, seed=seed)[:2]
    for sample, step, pixel in np.ndindex(spikes.shape):
        key = mix(mix(mix(seed) ^ sample) ^ step)
        x = (key + pixel) * 0x9E3779B1 % 2**32
        x = (x ^ x >> 16 ^ key >> 32) * 0x7FEB352D % 2**32
        x = (x ^ x >> 15) * 0x846CA68B % 2**32
        assert spikes[sample, step, pixel] == (x >> 1 < pixel * 0x808081)


def test_batches_limits_and_steps_change_no_spike():
    whole = encode(RAMP, steps=8, seed=5)[:]
    assert np.array_equal(encode(RAMP, steps=8, seed=5)[17:40], whole[17:40])
    assert np.array_equal(encode(RAMP[:9], steps=3, seed=5)[:], whole[:9, :3])


def test_neighbouring_seeds_samples_steps_and_pixels_are_uncorrelated():
    spikes = np.stack([encode(GREY, steps=64, seed=seed)[:] for seed in (0, 1)])
    for axis in range(4):
        agreement = 1 - np.diff(spikes, axis=axis).mean()
        assert abs(agreement - 0.5) < 0.002, axis


def test_threshold_fires_above_one_half_at_every_step():
    spikes = encode(RAMP, steps=2, encoder="threshold")[:1]
    assert spikes.tolist() == [[[False] * 128 + [True] * 128] * 2]


def test_recorded_spikes_pass_through_and_cannot_be_stretched():
    events = Dataset("events", np.eye(3, dtype=bool)[None])
    assert np.array_equal(encode(events, steps=2), events.inputs[:, :2])
    with pytest.raises(InputError, match="steps for events must be a whole number from 1 to 3"):
        encode(events, steps=4)
    with pytest.raises(InputError, match="ramp holds images"):
        encode(RAMP, encoder="events")
