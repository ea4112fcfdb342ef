"""Images to spikes, a slice of samples at a time."""

from dataclasses import dataclass

import numba
import numpy as np
from numpy.typing import NDArray

from ..core import InputError, limits
from .dataset import Dataset

ENCODERS = ("bernoulli", "threshold")


@numba.njit(inline="always")
def _mix(value: np.uint64) -> np.uint64:
    """One round of SplitMix64."""
    value += np.uint64(0x9E3779B97F4A7C15)
    value = (value ^ (value >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    value = (value ^ (value >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return value ^ (value >> np.uint64(31))


@numba.njit(nogil=True, cache=True)
def _bernoulli(
    images: NDArray[np.uint8], first: int, seed: np.uint64, spikes: NDArray[np.bool_]
) -> None:
    # Numba widens integer arithmetic to 64 bits; the casts keep the inner loop in 32-bit vectors.
    u32 = np.uint32
    golden = u32(0x9E3779B1)
    offsets = np.empty(images.shape[1], u32)
    for pixel in range(len(offsets)):
        offsets[pixel] = pixel * golden
    levels = np.empty_like(offsets)
    for sample in range(spikes.shape[0]):
        for pixel in range(len(levels)):
            # 255 × 0x808081 is just over 2**31, so 0 never fires and 255 always does.
            levels[pixel] = images[sample, pixel] * 0x808081
        sample_key = _mix(_mix(seed) ^ np.uint64(first + sample))
        for step in range(spikes.shape[1]):
            key = _mix(sample_key ^ np.uint64(step))
            counter, mask = u32(u32(key) * golden), u32(key >> np.uint64(32))
            row = spikes[sample, step]
            for pixel in range(len(levels)):
                x = u32(counter + offsets[pixel])
                x = u32(u32(x ^ u32(x >> u32(16)) ^ mask) * u32(0x7FEB352D))
                x = u32(u32(x ^ u32(x >> u32(15))) * u32(0x846CA68B))
                row[pixel] = u32(x >> u32(1)) < levels[pixel]


@dataclass(frozen=True, eq=False)
class EncodedImages:
    """Stands in for bool[samples, steps, pixels], and makes only the slices that are asked for."""

    images: NDArray[np.uint8]
    steps: int
    encoder: str
    seed: int

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.images), self.steps, self.images.shape[1]

    def __len__(self) -> int:
        return len(self.images)

    def __getitem__(self, samples: slice) -> NDArray[np.bool_]:
        if not isinstance(samples, slice) or samples.step not in (None, 1):
            raise InputError("encoded images are read by consecutive samples: source[start:stop]")
        images = np.ascontiguousarray(self.images[samples]).view()
        if self.encoder == "threshold":
            return np.repeat(images[:, None] > 127, self.steps, axis=1)
        images.flags.writeable = False  # One array type, so one compilation.
        spikes = np.empty((len(images), *self.shape[1:]), np.bool_)
        _bernoulli(images, samples.indices(len(self))[0], np.uint64(self.seed), spikes)
        return spikes


def encode(
    dataset: Dataset, *, steps: int | None = None, encoder: str = "bernoulli", seed: int = 0
) -> EncodedImages | NDArray[np.bool_]:
    """The spikes of `dataset`, for `simulate`; `encode(...)[:]` is the whole array.

    "bernoulli" fires a pixel with probability value / 255, as a function of (seed, sample index,
    step, pixel) alone. "threshold" fires a pixel above one half at every step. Data that is
    already spikes passes through, cut to its first `steps`.
    """
    if dataset.is_spikes:
        held = dataset.inputs.shape[1]
        count = held if steps is None else steps
        return dataset.inputs[:, : limits.whole_number(f"steps for {dataset.name}", count, 1, held)]
    if encoder == "events":
        raise InputError(
            f"{dataset.name} holds images, but the network expects recorded spikes. "
            "Give event data, or choose an encoder (--encoder bernoulli)."
        )
    return EncodedImages(
        dataset.inputs,
        limits.whole_number("steps", 1 if steps is None else steps, 1, limits.MAX_STEPS),
        limits.one_of("the encoder", encoder, ENCODERS),
        limits.whole_number("the seed", seed, 0, 2**64 - 1),
    )
