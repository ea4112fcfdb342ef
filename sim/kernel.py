"""The compiled core of `fast`: one layer, over many steps, adding only the rows that spiked.

Two inner loops are written as LLVM vector code, which LLVM fits to any CPU. They stay in this file
because Numba's cache notices changes only to the file of the function that it caches.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic
from numpy.typing import NDArray

from ..core import Layer, LayerShape

# Neurons summed at once. With 8-bit weights, their sums just stay in AVX2's registers.
_BLOCK = 128
_HALF = _BLOCK // 2
# Rows summed before the sums are widened: 256 unsigned bytes cannot overflow 16 bits.
_CHUNK = 256
# Steps summed one block at a time. They mostly share rows, which then stay in the nearest cache.
_GROUP = 16

# For each byte, the positions of its set bits, lowest first.
_POSITIONS = np.array(
    [sorted(range(8), key=lambda bit: not byte >> bit & 1) for byte in range(256)], np.uint16
)


def _vector_at(builder: Any, array: Any, offset: Any, count: int) -> Any:
    element = array.data.type.pointee
    return builder.bitcast(
        builder.gep(array.data, [offset]), ir.VectorType(element, count).as_pointer()
    )


def _arrays(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    return [
        context.make_array(kind)(context, builder, value)
        if isinstance(kind, types.Array)
        else value
        for kind, value in zip(signature.args, values, strict=True)
    ]


@intrinsic
def _append_eight(
    _: Any, spikes: Any, offset: Any, first: Any, positions: Any, active: Any, count: Any
) -> tuple[Any, Callable[..., Any]]:
    """Append to `active[:count]` the indices, from `first`, of the eight spikes at `offset`.

    It has no branch to mispredict: it always writes eight entries, and returns the new count.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        spikes, offset, first, positions, active, count = _arrays(
            context, builder, signature, values
        )
        eight = builder.load(_vector_at(builder, spikes, offset, 8), align=1)
        byte = builder.bitcast(builder.icmp_unsigned("!=", eight, eight.type(None)), ir.IntType(8))
        byte = builder.zext(byte, count.type)
        found = builder.load(
            _vector_at(builder, positions, builder.mul(byte, count.type(8)), 8), align=2
        )
        base = found.type(None)
        for lane in range(8):
            short = builder.trunc(first, found.type.element)
            base = builder.insert_element(base, short, ir.IntType(32)(lane))
        builder.store(builder.add(found, base), _vector_at(builder, active, count, 8), align=2)
        return builder.add(count, builder.ctpop(byte))

    return types.intp(spikes, types.intp, types.intp, positions, active, types.intp), generate


@intrinsic
def _add_rows(
    _: Any,
    pairs: Any,
    block: Any,
    active: Any,
    start: Any,
    middle: Any,
    stop: Any,
    sums: Any,
    at: Any,
) -> tuple[Any, Callable[..., Any]]:
    """Add the rows `active[start:stop]` of `pairs[block]` to `sums`, from `at` on.

    A word holds two unsigned weights. Summing whole words and high halves gives both sums with no
    unpacking, since the low halves' sum is the difference, modulo the word. Rows before `middle`
    go two at a time, which needs weights with a bit to spare in their half.
    """
    half_bits = pairs.dtype.bitwidth // 2

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs, block, active, start, middle, stop, sums, at = _arrays(
            context, builder, signature, values
        )
        size = block.type
        vector = ir.VectorType(pairs.data.type.pointee, _HALF)
        shift = vector([half_bits] * _HALF)
        words = cgutils.alloca_once_value(builder, vector(None))
        highs = cgutils.alloca_once_value(builder, vector(None))
        first_row = builder.mul(block, builder.extract_value(pairs.shape, 1))

        def row(position: Any) -> Any:
            index = builder.zext(builder.load(builder.gep(active.data, [position])), size)
            offset = builder.mul(builder.add(first_row, index), size(_HALF))
            return builder.load(_vector_at(builder, pairs, offset, _HALF), align=2)

        def add(value: Any) -> None:
            builder.store(builder.add(builder.load(words), value), words)
            builder.store(builder.add(builder.load(highs), builder.lshr(value, shift)), highs)

        with cgutils.for_range_slice(builder, start, middle, size(2)) as (position, _):
            add(builder.add(row(position), row(builder.add(position, size(1)))))
        with cgutils.for_range(builder, stop, start=middle) as loop:
            add(row(loop.index))
        high = builder.load(highs)
        low = builder.sub(builder.load(words), builder.shl(high, shift))
        for half, total in enumerate((low, high)):
            offset = builder.add(at, size(half * _HALF))
            target = _vector_at(builder, sums, offset, _HALF)
            before = builder.load(target, align=4)
            builder.store(builder.add(before, builder.zext(total, before.type)), target, align=4)
        return context.get_dummy_value()

    return types.void(
        pairs, types.intp, active, types.intp, types.intp, types.intp, sums, types.intp
    ), generate


@numba.njit(nogil=True, cache=True)
def _run_layer(
    inputs: NDArray[np.bool_],
    pairs: NDArray[Any],
    bias: NDArray[Any],
    threshold: NDArray[Any],
    bounds: NDArray[Any],
    keeps_state: bool,
    saturates: bool,
    bit_to_spare: bool,
    lane_of: NDArray[np.uint8],
    positions: NDArray[np.uint16],
    spikes: NDArray[np.bool_],
    potentials: NDArray[Any],
    tokens: NDArray[np.int64],
) -> int:
    # Numba widens integer arithmetic to 64 bits; casting back lets LLVM use narrower vectors.
    cast = bias.dtype.type
    samples, steps, width = inputs.shape
    neurons = spikes.shape[2]
    low, high, zero_weight = bounds[0], bounds[1], bounds[2]
    lanes = lane_of.max() + 1
    in_lane = np.empty(lanes, np.int64)
    padded = len(pairs) * _BLOCK
    active = np.empty(_GROUP * (width + 8), np.uint16)
    ends = np.zeros(_GROUP + 1, np.int64)  # Of each step's indices in `active`.
    sums = np.empty(_GROUP * padded, bias.dtype)
    v = np.empty(neurons, bias.dtype)
    all_inputs, all_tokens = inputs.reshape(-1), tokens.reshape(-1)
    all_spikes, all_potentials = spikes.reshape(-1), potentials.reshape(-1)
    received = 0
    for base in range(0, samples * steps, _GROUP):
        group = min(_GROUP, samples * steps - base)
        count = 0
        for k in range(group):
            offset = (base + k) * width
            for first in range(0, width - 7, 8):
                count = _append_eight(all_inputs, offset + first, first, positions, active, count)
            for index in range(width & ~7, width):
                active[count] = index
                count += all_inputs[offset + index] != 0
            ends[k + 1] = count
            if lanes == 1:
                all_tokens[base + k] = count - ends[k]
            else:
                in_lane[:] = 0
                for n in range(ends[k], count):
                    in_lane[lane_of[active[n]]] += 1
                all_tokens[base + k] = in_lane.max()
            excess = cast(zero_weight * (count - ends[k]))
            u = np.uintp(k * padded)
            for n in range(np.uintp(padded)):
                sums[u + n] = cast(bias[n] - excess)
        received += count

        for block in range(len(pairs)):
            for k in range(group):
                at = k * padded + block * _BLOCK
                for start in range(ends[k], ends[k + 1], _CHUNK):
                    stop = min(start + _CHUNK, ends[k + 1])
                    middle = stop - (stop - start) % 2 if bit_to_spare else start
                    _add_rows(pairs, block, active, start, middle, stop, sums, at)

        # Unsigned indices spare Numba's test for negative ones, which would stop vectorisation.
        size = np.uintp(neurons)
        for k in range(group):
            u, out = np.uintp(k * padded), np.uintp((base + k) * neurons)
            if keeps_state and (base + k) % steps:
                for n in range(size):
                    sums[u + n] = cast(sums[u + n] + v[n])
            if saturates:
                for n in range(size):
                    sums[u + n] = min(max(sums[u + n], low), high)
            for n in range(size):
                all_spikes[out + n] = sums[u + n] > threshold[n]
            if keeps_state:
                for n in range(size):
                    total = sums[u + n]
                    v[n] = cast(total - threshold[n]) if total > threshold[n] else total
            if len(potentials):
                for n in range(size):
                    all_potentials[out + n] = sums[u + n]
    return received


@dataclass(frozen=True, eq=False)
class LayerOutput:
    spikes: NDArray[np.bool_]
    potentials: NDArray[Any]  # Empty unless asked for.
    tokens: NDArray[np.int64]  # [samples, steps]: the input spikes of the fullest lane.
    received: int  # Input spikes in all.


class PackedLayer:
    """A layer laid out for the kernel, in the narrowest types that are exact."""

    def __init__(self, layer: Layer, shape: LayerShape) -> None:
        widths = shape.widths
        widest = max(widths.sum, widths.potential, widths.state, widths.parameter)
        narrow = widths.weight <= 8 and widest + 2 <= 32
        word, value, half_bits = (np.uint16, np.int32, 8) if narrow else (np.uint32, np.int64, 16)
        zero_weight = 1 << widths.weight - 1

        padding = (0, -shape.neurons % _BLOCK)
        unsigned = np.pad(layer.weights, ((0, 0), padding)).astype(np.int32) + zero_weight
        halves: NDArray[Any] = (
            unsigned.astype(word).reshape(shape.inputs, -1, 2, _HALF).swapaxes(0, 1)
        )
        limit = 1 << widths.potential - 1
        self._constants = (
            _cache_aligned(halves[:, :, 0] | halves[:, :, 1] << half_bits),
            np.pad(layer.bias, padding).astype(value),
            np.full(shape.neurons, layer.threshold, value),
            np.array([-limit, limit - 1, zero_weight], value),
            shape.neuron == "ct",
            widths.saturates,
            widths.weight < half_bits,
            (np.arange(shape.inputs) % shape.lanes).astype(np.uint8),
            _POSITIONS,
        )
        self._neurons, self._value = shape.neurons, value

    def run(self, inputs: NDArray[np.bool_], *, potentials: bool) -> LayerOutput:
        samples, steps, _ = inputs.shape
        inputs = inputs.view()
        inputs.flags.writeable = False  # One array type, so one compilation.
        spikes = np.empty((samples, steps, self._neurons), np.bool_)
        u = np.empty((samples if potentials else 0, steps, self._neurons), self._value)
        tokens = np.empty((samples, steps), np.int64)
        received = _run_layer(inputs, *self._constants, spikes, u, tokens)
        return LayerOutput(spikes, u, tokens, received)


def _cache_aligned(array: NDArray[Any]) -> NDArray[Any]:
    """A copy that starts on a cache line, so that no row straddles more lines than it must."""
    spare = np.empty(array.nbytes + 128, np.uint8)
    start = -spare.ctypes.data % 128
    aligned = spare[start : start + array.nbytes].view(array.dtype).reshape(array.shape)
    aligned[...] = array
    return aligned
