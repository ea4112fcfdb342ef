"""The Bernoulli encoder's kernels. Each draw is a hash of the seed, sample, step and pixel."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic
from numpy.typing import NDArray

from ..core.system.compress import append_chosen
from ..core.system.vectors import (
    Intrinsic,
    Variable,
    Vector,
    borrowing,
    inlined,
    short_loop,
    unpacked,
)
from .masks import GROUP, StepMasks

_GOLDEN = 0x9E3779B1  # 2**32 over the golden ratio.
_WIDTH = 16  # Pixels in a vector.
_WORD = ir.IntType(32)
# A pixel fires if 31 bits of its hash are below its level times this. 255 times it is just over
# 2**31, so 0 never fires and 255 always does.
_UNIT = 0x808081
_HIGHEST = ((np.arange(256) * _UNIT).clip(max=1 << 31) - 1).astype(np.int32)


def draw(images: NDArray[np.uint8], first: int, steps: int, seed: int) -> StepMasks:
    """The spikes of `images`, of which the first has the number `first`."""
    found = StepMasks.empty(len(images), steps, images.shape[1])
    if spare := -images.shape[1] % _WIDTH:
        images = np.pad(images, ((0, 0), (0, spare)))
    pixels = np.ascontiguousarray(images).view()
    pixels.flags.writeable = False  # Numba would compile once for each kind.
    keys = np.empty((2, GROUP), np.uint32)
    if steps == 1:
        _draw_singles(pixels, first, np.uint64(seed), keys, found.masks)
    else:
        room = keys, np.empty(pixels.shape[1] + _WIDTH, np.uint32), _HIGHEST
        _draw_steps(pixels, first, np.uint64(seed), steps, room, found.masks)
    return found


@inlined
def _mix(value: np.uint64) -> np.uint64:
    """One round of SplitMix64."""
    value += np.uint64(0x9E3779B97F4A7C15)
    value = (value ^ (value >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    value = (value ^ (value >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return value ^ (value >> np.uint64(31))


@inlined
def _keep_key(keys: NDArray[np.uint32], place: Any, sample_key: np.uint64, step: Any) -> None:
    """A step's key is kept as its low half times the golden ratio, and as its high half."""
    key = _mix(sample_key ^ step)
    keys[0, place], keys[1, place] = key * np.uint64(_GOLDEN), key >> np.uint64(32)


def _hashed(keyed: Vector, high_key: Any) -> Vector:
    """31 bits, from pixels' numbers times the golden ratio with a key's first part added."""
    x = (keyed ^ keyed.unsigned_shift(16) ^ high_key) * 0x7FEB352D
    return ((x ^ x.unsigned_shift(15)) * 0x846CA68B).unsigned_shift(1)


@intrinsic
def _fire_steps(
    _: Any, pixels: Any, keys: Any, lit: Any, highest: Any, every: Any, masks: Any
) -> Intrinsic:
    """Set the `masks` of an image's pixels that are not black. A vector has one pixel's steps."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pixels, keys, lit, highest, every, masks = unpacked(context, builder, signature, values)
        index = pixels.nitems.type
        numbers = Vector.counting(builder, _WORD, _WIDTH)
        count = cgutils.alloca_once_value(builder, index(0))
        with short_loop(builder, pixels.nitems, _WIDTH) as first:
            is_lit = Vector.load(builder, pixels, first, _WIDTH).is_set()
            builder.store(
                append_chosen(context, numbers + first, is_lit, lit, builder.load(count)), count
            )
        added, mixed = (Vector.load(builder, keys, index(n * GROUP), GROUP) for n in (0, 1))

        def element(array: Any, place: Any) -> Any:
            return builder.load(builder.gep(array.data, [builder.zext(place, index)]))

        with cgutils.for_range(builder, builder.load(count)) as each:
            pixel = element(lit, each.index)
            drawn = _hashed(added + builder.mul(pixel, _WORD(_GOLDEN)), mixed)
            silent = (drawn > element(highest, element(pixels, pixel))).bits()
            place = builder.gep(masks.data, [builder.zext(pixel, index)])
            builder.store(builder.and_(builder.not_(silent), every), place)
        return context.get_dummy_value()

    return types.void(pixels, keys, lit, highest, types.uint16, masks), generate


@borrowing
def _draw_steps(
    pixels: Any, first: int, seed: np.uint64, steps: int, room: Any, masks: Any
) -> None:
    index, (keys, lit, highest), group = np.uintp, room, np.uintp(0)
    for sample in range(index(len(pixels))):
        sample_key = _mix(_mix(seed) ^ (index(first) + sample))
        for start in range(0, steps, GROUP):
            for step in range(index(GROUP)):
                _keep_key(keys, step, sample_key, index(start) + step)
            for pixel in range(index(masks.shape[1])):
                masks[group, pixel] = 0
            every = (1 << min(GROUP, steps - start)) - 1
            _fire_steps(pixels[sample], keys, lit, highest, every, masks[group])
            group += index(1)


@intrinsic
def _fire_once(_: Any, pixels: Any, added: Any, mixed: Any, bit: Any, masks: Any) -> Intrinsic:
    """Set a `bit` in the `masks` of an image's pixels that fire. A vector has several pixels."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pixels, added, mixed, bit, masks = unpacked(context, builder, signature, values)
        numbers = Vector.counting(builder, _WORD, _WIDTH)
        keyed = Variable(numbers * _GOLDEN + added)
        with short_loop(builder, pixels.nitems, _WIDTH) as first:
            limits = Vector.load(builder, pixels, first, _WIDTH).widened(_WORD) * _UNIT
            fired = limits.unsigned_above(_hashed(keyed.get(), mixed))
            mask = Vector.load(builder, masks, first, _WIDTH)
            fired.choose(mask + bit, mask).store(masks, first)
            keyed.set(keyed.get() + _WIDTH * _GOLDEN % 2**32)
        return context.get_dummy_value()

    return types.void(pixels, types.uint32, types.uint32, types.uint16, masks), generate


@borrowing
def _draw_singles(pixels: Any, first: int, seed: np.uint64, keys: Any, masks: Any) -> None:
    index = np.uintp
    for sample in range(index(len(pixels))):
        group, place = sample // index(GROUP), sample % index(GROUP)
        if not place:
            for pixel in range(index(masks.shape[1])):
                masks[group, pixel] = 0
        _keep_key(keys, 0, _mix(_mix(seed) ^ (index(first) + sample)), index(0))
        _fire_once(pixels[sample], keys[0, 0], keys[1, 0], index(1) << place, masks[group])
