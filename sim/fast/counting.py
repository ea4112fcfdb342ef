"""Counting the spikes that a layer's schedulers work through, for the timing model."""

import math
from typing import Any, NamedTuple

import numpy as np
from numba.core import cgutils, types
from numba.extending import intrinsic
from numpy.typing import NDArray

from ...core import LayerShape
from ...core.geometry import Geometry
from ...core.layershape import ConvShape
from ...data.bits import Bits, pack
from . import kernel
from .convolution import reached
from .layout import Layout
from .scatter import list_spikes, room_for
from .vectors import Intrinsic, compiled, unpacked, vector_at

_VECTOR = 64  # Counts that are added at once.


class Lanes:
    def __init__(self, layer: LayerShape) -> None:
        def masks(count: int) -> Bits:
            lanes = np.arange(count) % layer.lanes == np.arange(layer.lanes)[:, None]
            return pack(lanes[None])[0]

        self._layer, self._own = layer, masks(layer.neurons)
        by_windows = isinstance(layer, ConvShape) or layer.input_pixels
        self._inputs = _windows(layer) if by_windows else masks(layer.inputs)

    def count(self, inputs: Bits, own: Bits, lengths: NDArray[np.int64]) -> tuple[Any, int]:
        """The layer's rows of the timing model's tokens, and all the rows of weights that it adds.

        `own` is what it fired, which a recurrent layer takes too, but for a sample's last step.
        """
        layer, (samples, steps, words) = self._layer, inputs.shape[-3:]
        planes = inputs.reshape(layer.input_bits, -1, words)
        if isinstance(self._inputs, _Windows):
            tokens = np.empty((2, samples * steps), np.int64)
            total = _count_windows(planes, self._inputs, tokens)
            empty, cycles = tokens
            tokens = (
                cycles[None] if isinstance(layer, ConvShape) else np.stack([empty, cycles - empty])
            )
        else:
            tokens = np.empty(planes.shape[:2], np.int64)
            total = kernel.count_tokens(planes.reshape(-1, words), self._inputs, tokens.reshape(-1))
        if layer.recurrent:
            looped = np.empty(samples * steps, np.int64)
            total += kernel.count_tokens(own.reshape(len(looped), -1), self._own, looped)
            total -= np.bitwise_count(own[np.arange(samples), lengths - 1]).sum(dtype=np.int64)
            tokens = np.vstack([tokens, looped])
        return tokens.reshape(-1, samples, steps), int(total)


class _Windows(NamedTuple):
    """What `_count_windows` needs to know of a layer.

    As a window slides, all its inputs move on by the same number of lanes, so which lane is the
    fullest changes, but not how full it is. Each input can thus keep one lane for good, and a
    window's counts are box sums over a padded image for each lane.
    """

    cells: NDArray[np.uint32]  # For each input bit: its place in those images; its windows.
    is_position: NDArray[Any]  # 1 at the top left corners of the windows, in one such image.
    lanes: int
    kernel: tuple[int, int]
    width: int
    beats: int


def _windows(layer: LayerShape) -> _Windows:
    if isinstance(layer, ConvShape):
        geometry, beats = layer.geometry, layer.beats
    else:  # Each pixel is a window.
        size = (1, layer.input_pixels)
        geometry, beats = (
            Geometry(channels=layer.scheduled, input_size=size, filters=1, kernel=(1, 1)),
            1,
        )
    width, area = geometry.padded_size[1], math.prod(geometry.padded_size)
    area = -(-area // _VECTOR) * _VECTOR
    channel, y, x = np.indices(geometry.input_shape)
    lane = ((x * geometry.kernel[0] + y) * geometry.channels + channel) % layer.lanes
    place = lane * area + (y + geometry.padding[0]) * width + x + geometry.padding[1]
    windows = reached(geometry, 0)[1][y] * reached(geometry, 1)[1][x]
    cells = np.stack([place.ravel(), windows.ravel()], axis=1).astype(np.uint32)
    most = max(beats, layer.input_bits * -(-geometry.fan_in // layer.lanes))
    is_position = np.zeros(area, np.min_scalar_type(most))
    top, left = np.indices(geometry.map_size) * np.reshape(geometry.stride, (2, 1, 1))
    is_position[top * width + left] = 1
    cells = Layout.of_input(layer).spread(cells)
    return _Windows(cells, is_position, layer.lanes, geometry.kernel, width, beats)


@intrinsic
def _add_shifted(_: Any, result: Any, values: Any, span: Any) -> Intrinsic:
    """`result[n] = values[n] + values[n + apart] + ...`, with `terms` terms, for `n < size`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        result, values, span = unpacked(context, builder, signature, arguments)
        size, terms, apart = cgutils.unpack_tuple(builder, span)
        with cgutils.for_range_slice(builder, size.type(0), size, size.type(_VECTOR)) as (n, _):
            place = vector_at(builder, result, n, _VECTOR)
            total = cgutils.alloca_once_value(builder, place.type.pointee(None))
            with cgutils.for_range(builder, terms) as term:
                at = builder.add(n, builder.mul(term.index, apart))
                value = builder.load(vector_at(builder, values, at, _VECTOR), align=1)
                builder.store(builder.add(builder.load(total), value), total)
            builder.store(builder.load(total), place, align=1)
        return context.get_dummy_value()

    return types.void(result, values, span), generate


@compiled
def _count_windows(inputs: NDArray[np.uint64], windows: _Windows, tokens: NDArray[Any]) -> int:
    """Fill `tokens[:, step]` with the empty windows of all planes, and the cycles of a phase.

    Returns the spikes of all windows.
    """
    cells, is_position, lanes, (rows, columns), width, beats = windows
    index, count, entries = np.uintp, is_position.dtype.type, room_for(inputs)
    area = index(len(is_position))
    size = area * index(lanes)
    spare = size + index(rows * width + _VECTOR)
    spikes, down = np.zeros(spare, is_position.dtype), np.zeros(spare, is_position.dtype)
    boxes, cycles = np.zeros(size, is_position.dtype), np.zeros(area, is_position.dtype)
    total, positions, least = index(0), np.int64(is_position.sum()), count(beats)
    for step in range(index(inputs.shape[1])):
        cycles[:] = 0
        empty = np.int64(0)
        for plane in range(index(len(inputs))):
            listed = list_spikes(inputs, plane, step, entries)
            if not listed:
                empty += positions
                for n in range(area):
                    cycles[n] += count(1)
                continue
            for entry in entries[:listed]:
                spikes[cells[entry, 0]] += count(1)
                total += cells[entry, 1]
            _add_shifted(down, spikes, (size, index(rows), index(width)))
            _add_shifted(boxes, down, (size, index(columns), index(1)))
            for entry in entries[:listed]:
                spikes[cells[entry, 0]] = 0
            for lane in range(index(1), index(lanes)):
                for n in range(area):
                    boxes[n] = max(boxes[n], boxes[lane * area + n])
            for n in range(area):
                cycles[n] = count(cycles[n] + max(boxes[n], count(1)))
            if rows * columns == 1:
                for n in range(area):
                    empty += np.int64(boxes[n] < is_position[n])
        busy = np.uint64(0)
        for n in range(area):
            busy += count(max(cycles[n], least) * is_position[n])
        tokens[0, step], tokens[1, step] = empty, busy
    return int(total)
