"""Spikes the other way round: for each input, a mask with a bit for each of a group of steps."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from ..core.system.vectors import (
    Intrinsic,
    Variable,
    Vector,
    borrowing,
    cache_aligned,
    inlined,
    short_loop,
    unpacked,
)
from .bits import Bits

GROUP = 16  # The most steps in a group.
_TOGETHER = 32  # Inputs that are turned as one vector.


@dataclass(frozen=True, eq=False)
class StepMasks:
    """A sample's steps fill groups of their own. Samples of one step share groups instead."""

    masks: NDArray[np.uint16]  # [groups, inputs and padding to whole words of bits]
    samples: int
    steps: int

    @classmethod
    def empty(cls, samples: int, steps: int, inputs: int) -> "StepMasks":
        """Its masks have no values yet."""
        groups = samples * -(-steps // GROUP) if steps > 1 else -(-samples // GROUP)
        return cls(
            cache_aligned((groups, -(-inputs // 64) * 64), np.uint16, np.empty), samples, steps
        )

    @classmethod
    def of(cls, bits: Bits) -> "StepMasks":
        samples, steps, words = bits.shape
        found = cls.empty(samples, steps, 64 * words)
        _turn(
            np.ascontiguousarray(bits).reshape(-1, words).view(np.uint32), steps, found.masks, True
        )
        return found

    @property
    def shape(self) -> tuple[int, int, int]:
        """That of its `bits`."""
        return self.samples, self.steps, self.masks.shape[1] // 64

    @cached_property
    def bits(self) -> Bits:
        bits = np.empty(self.shape, np.uint64)
        _turn(bits.reshape(-1, bits.shape[2]).view(np.uint32), self.steps, self.masks, False)
        return bits


def as_bits(spikes: Bits | StepMasks) -> Bits:
    return spikes.bits if isinstance(spikes, StepMasks) else spikes


@inlined
def group_at(first: Any, steps: Any, total: Any) -> tuple[Any, Any]:
    """The number and the size of the group that starts at step `first` of a `total`."""
    size, span = np.uintp(GROUP), steps if steps > 1 else total
    before, within = first // span, first % span
    return before * ((span + size - np.uintp(1)) // size) + within // size, min(size, span - within)


@intrinsic
def _turn_group(_: Any, bits: Any, size: Any, masks: Any, to_masks: Any) -> Intrinsic:
    """Fill a group's `masks` from the first `size` rows of `bits`, or else the other way round."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bits, size, masks, to_masks = unpacked(context, builder, signature, values)
        index, parts = size.type, builder.extract_value(bits.shape, 1)
        none = Vector(builder, ir.VectorType(ir.IntType(GROUP), _TOGETHER)(None))

        def each_step(part: Any, work: Any) -> None:
            """A whole group's steps are written out, since a loop would take as long again."""

            def at(step: Any) -> None:
                place = builder.gep(bits.data, [builder.add(builder.mul(step, parts), part)])
                work(place, none.like(builder.shl(index(1), step)))

            with builder.if_else(builder.icmp_unsigned("==", size, index(GROUP))) as (whole, short):
                with whole:
                    for step in range(GROUP):
                        at(index(step))
                with short, short_loop(builder, size) as step:
                    at(step)

        with short_loop(builder, parts) as part:
            first, mask = builder.mul(part, index(_TOGETHER)), Variable(none)

            def gather(place: Any, bit: Vector) -> None:
                fired = Vector.of_bits(builder, builder.load(place))
                mask.set(fired.choose(mask.get() + bit, mask.get()))

            def spread(place: Any, bit: Vector) -> None:
                builder.store((mask.get() & bit).is_set().bits(), place)

            with builder.if_else(to_masks) as (forth, back):
                with forth:
                    each_step(part, gather)
                    mask.get().store(masks, first)
                with back:
                    mask.set(Vector.load(builder, masks, first, _TOGETHER))
                    each_step(part, spread)
        return context.get_dummy_value()

    return types.void(bits, types.uintp, masks, types.boolean), generate


@borrowing
def _turn(bits: NDArray[np.uint32], steps: int, masks: NDArray[np.uint16], to_masks: bool) -> None:
    first, total = np.uintp(0), np.uintp(len(bits))
    while first < total:
        number, size = group_at(first, np.uintp(steps), total)
        _turn_group(bits[first:], size, masks[number], to_masks)
        first += size
