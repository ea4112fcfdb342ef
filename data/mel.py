"""The front end for sound: from a clip to the loudness of its mel bands, step by step.

A network keeps only its `rate` and `bands`, so the constants here must never change.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

BANDS = 32
STEP_SECONDS = 0.016  # Each step hears twice as long, through a Hann window.
DECIBELS = 60
_SILENCE = 1e-20  # A power, where the loudest sample that a file can hold is 1.


def samples_per_step(rate: int) -> int:
    return round(rate * STEP_SECONDS)


def filters(rate: int, bands: int) -> NDArray[np.float64]:
    """[frequencies, bands]: triangles that are evenly spaced in pitch, up to half the rate."""
    edges = 700 * np.expm1(np.linspace(0, np.log1p(rate / 2 / 700), bands + 2))
    hertz = np.fft.rfftfreq(2 * samples_per_step(rate), 1 / rate)
    return np.stack([np.interp(hertz, edges[n : n + 3], [0, 1, 0]) for n in range(bands)], axis=1)


def resampled(sound: NDArray[Any], given: int, wanted: int) -> NDArray[Any]:
    from scipy.signal import resample_poly

    common = math.gcd(given, wanted)
    return sound if given == wanted else resample_poly(sound, wanted // common, given // common)


def mel_bands(sound: NDArray[Any], rate: int, bands: int) -> NDArray[np.float32]:
    """[steps, bands], from 1 for the clip's loudest down to 0 for `DECIBELS` below it.

    Step n is centred on the sample n × `samples_per_step`, and there is silence around the clip.
    """
    hop = samples_per_step(rate)
    frames = np.lib.stride_tricks.sliding_window_view(np.pad(sound, (hop, 2 * hop - 2)), 2 * hop)
    hann = np.hanning(2 * hop + 1)[:-1]
    power = np.square(np.abs(np.fft.rfft(frames[::hop] * hann))) @ filters(rate, bands)
    if (loudest := power.max()) <= _SILENCE:
        return np.zeros(power.shape, np.float32)
    decibels = 10 * np.log10(np.maximum(power / loudest, 10 ** (-DECIBELS / 10)))
    return np.asarray(1 + decibels / DECIBELS, np.float32)
