"""Spikes as bits: input `i` is bit `i % 64` of word `i // 64`, and spare bits are zero."""

import numpy as np
from numpy.typing import NDArray

Bits = NDArray[np.uint64]


def empty_bits(samples: int, steps: int, width: int) -> Bits:
    return np.zeros((samples, steps, -(-width // 64)), np.uint64)


def pack(spikes: NDArray[np.bool_]) -> Bits:
    """From bool[samples, steps, inputs]."""
    bits = empty_bits(*spikes.shape)
    octets = np.packbits(spikes, axis=2, bitorder="little")
    bits.view(np.uint8)[..., : octets.shape[2]] = octets
    return bits


def unpack(bits: Bits, width: int) -> NDArray[np.bool_]:
    return np.unpackbits(bits.view(np.uint8), axis=2, count=width, bitorder="little").view(np.bool_)
