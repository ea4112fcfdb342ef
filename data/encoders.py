"""Images to spikes, a slice of samples at a time."""

from dataclasses import dataclass
from typing import Any

import numba
import numpy as np
from numpy.typing import NDArray

from ..core import InputError, limits
from .bits import Bits, empty_bits, pack, unpack
from .memory import as_dataset

ENCODERS = ("bernoulli", "threshold")

_GATHER = np.uint64(0x0102040810204080)


@numba.njit(inline="always")
def _mix(value: np.uint64) -> np.uint64:
    """One round of SplitMix64."""
    value += np.uint64(0x9E3779B97F4A7C15)
    value = (value ^ (value >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    value = (value ^ (value >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return value ^ (value >> np.uint64(31))


@numba.njit(nogil=True, cache=True)
def _bernoulli(
    images: NDArray[np.uint8], first: int, seed: np.uint64, octets: NDArray[np.uint8]
) -> None:
    """Fill `octets[samples, steps, :]`, eight pixels each. Those of eight black pixels stay 0."""
    # Numba widens integer arithmetic to 64 bits; the casts keep the inner loop in 32-bit vectors.
    u32, index = np.uint32, np.uintp
    golden = u32(0x9E3779B1)
    pixels = images.shape[1]
    image = np.zeros(-(-pixels // 8) * 8, np.uint8)
    lit = np.empty(len(image) // 8 + 1, index)
    # The inner loop runs over whole vectors, and so a little past the pixels that are lit.
    offsets, levels = np.zeros(len(image) + 32, u32), np.zeros(len(image) + 32, u32)
    fired = np.empty(len(levels), np.uint8)
    image_eights, fired_eights = image.view(np.uint64), fired.view(np.uint64)
    for sample in range(index(len(images))):
        for at in range(index(pixels)):
            image[at] = images[sample, at]
        count = index(0)
        for eight in range(index(len(image_eights))):
            lit[count] = eight
            count += index(image_eights[eight] != 0)
        for n in range(count):
            for bit in range(index(8)):
                pixel, place = lit[n] * index(8) + bit, n * index(8) + bit
                offsets[place] = u32(pixel) * golden
                # 255 × 0x808081 is just over 2**31, so 0 never fires and 255 always does.
                levels[place] = image[pixel] * u32(0x808081)
        sample_key = _mix(_mix(seed) ^ (index(first) + sample))
        for step in range(index(octets.shape[1])):
            key = _mix(sample_key ^ step)
            counter, mask = u32(u32(key) * golden), u32(key >> np.uint64(32))
            for at in range((count + index(3)) // index(4) * index(32)):
                x = u32(counter + offsets[at])
                x = u32(u32(x ^ u32(x >> u32(16)) ^ mask) * u32(0x7FEB352D))
                x = u32(u32(x ^ u32(x >> u32(15))) * u32(0x846CA68B))
                fired[at] = u32(x >> u32(1)) < levels[at]
            for n in range(count):
                # The product gathers the lowest bit of each byte in its highest byte.
                octets[sample, step, lit[n]] = fired_eights[n] * _GATHER >> np.uint64(56)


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
        return unpack(self.bits(samples), self.shape[2])

    def bits(self, samples: slice) -> Bits:
        if not isinstance(samples, slice) or samples.step not in (None, 1):
            raise InputError("encoded images are read by consecutive samples: source[start:stop]")
        images = np.ascontiguousarray(self.images[samples]).view()
        if self.encoder == "threshold":
            return np.repeat(pack(images[:, None] > 127), self.steps, axis=1)
        images.flags.writeable = False  # One array type, so one compilation.
        bits = empty_bits(len(images), *self.shape[1:])
        _bernoulli(images, samples.indices(len(self))[0], np.uint64(self.seed), bits.view(np.uint8))
        return bits


def encode(
    dataset: Any, *, steps: int | None = None, encoder: str = "bernoulli", seed: int = 0
) -> EncodedImages | NDArray[np.bool_]:
    """The spikes of `dataset`, for `simulate`; `encode(...)[:]` is the whole array.

    "bernoulli" fires a pixel with probability value / 255, as a function of (seed, sample index,
    step, pixel) alone. "threshold" fires a pixel above one half at every step. Data that is
    already spikes passes through, cut to its first `steps`. Whatever `as_dataset` takes will do.
    """
    dataset = as_dataset(dataset)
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
