"""Images to spikes, a slice of samples at a time."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from ..core import InputError, limits
from .bits import Bits, empty_bits, pack, unpack
from .readers.memory import as_dataset

ENCODERS = ("bernoulli", "threshold")


@numba.njit(inline="always")
def _mix(value: np.uint64) -> np.uint64:
    """One round of SplitMix64."""
    value += np.uint64(0x9E3779B97F4A7C15)
    value = (value ^ (value >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    value = (value ^ (value >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return value ^ (value >> np.uint64(31))


@intrinsic
def _fire_eight(_: Any, pixels: Any, first: Any, key: Any) -> tuple[Any, Callable[..., Any]]:
    """A bit for each of the eight `pixels` from number `first` on, in a step with that `key`.

    It is LLVM vector code, since Numba would not turn eight comparisons into one byte.
    """

    def generate(_: Any, builder: Any, __: Any, values: Any) -> Any:
        pixels, first, key = values
        vector = ir.VectorType(ir.IntType(32), 8)

        def each(value: Any) -> Any:
            if isinstance(value, int):
                return vector([value] * 8)
            one = builder.insert_element(
                vector(None), builder.trunc(value, vector.element), key.type(0)
            )
            return builder.shuffle_vector(one, one, vector(None))

        # (key + pixel) × the golden ratio, in a form whose vector part is the same in every step.
        golden = 0x9E3779B1
        x = builder.mul(builder.add(each(first), vector(list(range(8)))), each(golden))
        x = builder.add(x, each(builder.mul(key, key.type(golden))))
        x = builder.xor(
            builder.xor(x, builder.lshr(x, each(16))), each(builder.lshr(key, key.type(32)))
        )
        x = builder.mul(x, each(0x7FEB352D))
        x = builder.mul(builder.xor(x, builder.lshr(x, each(15))), each(0x846CA68B))
        # 255 × 0x808081 is just over 2**31, so 0 never fires and 255 always does.
        levels = builder.zext(builder.bitcast(pixels, ir.VectorType(ir.IntType(8), 8)), vector)
        fired = builder.icmp_unsigned(
            "<", builder.lshr(x, each(1)), builder.mul(levels, each(0x808081))
        )
        return builder.bitcast(fired, ir.IntType(8))

    return types.uint8(types.uint64, types.uintp, types.uint64), generate


@numba.njit(nogil=True, cache=True)
def _bernoulli(
    images: NDArray[np.uint64], first: int, seed: np.uint64, octets: NDArray[np.uint8]
) -> None:
    """Fill `octets[samples, steps, :]` from words of eight pixels. Black words are passed over."""
    index = np.uintp  # Unsigned indices spare Numba's test for negative ones.
    lit, keys = np.empty(images.shape[1] + 1, index), np.empty(octets.shape[1], np.uint64)
    for sample in range(index(len(images))):
        count = index(0)
        for word in range(index(images.shape[1])):
            lit[count] = word
            count += index(images[sample, word] != 0)
        sample_key = _mix(_mix(seed) ^ (index(first) + sample))
        for step in range(index(len(keys))):
            keys[step] = _mix(sample_key ^ step)
        for n in range(count):
            word = lit[n]
            pixels = images[sample, word]
            for step in range(index(len(keys))):
                octets[sample, step, word] = _fire_eight(pixels, word * index(8), keys[step])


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
        images = self.images[samples]
        if self.encoder == "threshold":
            return np.repeat(pack(images[:, None] > 127), self.steps, axis=1)
        words = np.zeros((len(images), -(-images.shape[1] // 8)), np.uint64)
        words.view(np.uint8)[:, : images.shape[1]] = images
        bits = empty_bits(len(images), *self.shape[1:])
        _bernoulli(words, samples.indices(len(self))[0], np.uint64(self.seed), bits.view(np.uint8))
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
