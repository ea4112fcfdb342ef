"""The compiled core of a convolution in `fast`: each spike adds its kernel to a map of sums.

The hardware gathers, but on a CPU that is a short loop of unknown length at every position.
Scattering costs nothing where no spike is. The map has its channels last and the kernels are
stored mirrored, so a row of a kernel and the sums that it reaches are both one run of memory.
"""

from typing import Any, NamedTuple

import numba
import numpy as np
from numba.core import cgutils, types
from numba.extending import intrinsic
from numpy.typing import NDArray

from .kernel import BURST, list_bits
from .layout import CHUNK
from .vectors import Intrinsic, compiled, unpacked, vector_at

# Columns of `Scattering.reach`: where an input's kernel starts in the map and in the weights, and
# how many rows and chunks of it lie inside the map.
_TARGET, _ROWS, _CHUNKS, _SOURCE = range(4)


class Scattering(NamedTuple):
    inputs: NDArray[np.uint64]  # [planes, steps of whole samples, words]
    reach: NDArray[np.uint32]  # A row for each input bit.
    weights: NDArray[Any]  # [planes, the rest], each plane's times what its bit is worth.
    map_row: int  # From a sum to the one below it.
    kernel_row: int


@intrinsic
def _add_kernels(_: Any, sums: Any, weights: Any, span: Any, sources: Any) -> Intrinsic:
    """Add the kernels at several `sources` to the same sums, which are so stored only once."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        sums, weights, span, sources = unpacked(context, builder, signature, values)
        target, rows, chunks, map_row, kernel_row = cgutils.unpack_tuple(builder, span)
        size = target.type
        with cgutils.for_range(builder, rows) as row:
            line = builder.add(target, builder.mul(row.index, map_row))
            below = builder.mul(row.index, kernel_row)
            starts = [builder.add(x, below) for x in cgutils.unpack_tuple(builder, sources)]
            with cgutils.for_range(builder, chunks) as chunk:
                along = builder.mul(chunk.index, size(CHUNK))
                place = vector_at(builder, sums, builder.add(line, along), CHUNK)
                total = builder.load(place, align=2)
                for start in starts:
                    source = vector_at(builder, weights, builder.add(start, along), CHUNK)
                    total = builder.add(total, builder.load(source, align=2))
                builder.store(total, place, align=2)
        return context.get_dummy_value()

    return types.void(sums, weights, span, sources), generate


@numba.njit(inline="always")
def room_for(inputs: NDArray[np.uint64]) -> NDArray[np.uint32]:
    return np.zeros(64 * inputs.shape[2] + BURST, np.uint32)


@numba.njit(inline="always")
def list_spikes(inputs: NDArray[np.uint64], plane: int, step: int, entries: Any) -> Any:
    """Fill `entries` with the set bits, and return how many there are."""
    count = np.uintp(0)
    for w in range(np.uintp(inputs.shape[2])):
        word = inputs[plane, step, w]
        if word:
            count = list_bits(word, w << np.uintp(6), entries, count, 4)
    return count


@numba.njit(inline="always")
def scatter(scattering: Scattering, step: int, entries: Any, sums: NDArray[Any]) -> None:
    """Add a step's kernels to `sums`. Up to four spikes of one pixel go together."""
    inputs, reach, weights, map_row, kernel_row = scattering
    index = np.uintp
    one, two, three = index(1), index(2), index(3)
    for plane in range(index(len(inputs))):
        count, at = list_spikes(inputs, plane, step, entries), index(0)
        base = plane * index(weights.shape[1])
        while at < count:
            entry, run = entries[at], one
            target, rows, chunks = reach[entry, _TARGET], reach[entry, _ROWS], reach[entry, _CHUNKS]
            while run <= three and at + run < count:
                other = entries[at + run]
                differs = (reach[other, _TARGET] ^ target) | (reach[other, _ROWS] ^ rows)
                if differs | (reach[other, _CHUNKS] ^ chunks):
                    break
                run += one
            span = index(target), index(rows), index(chunks), index(map_row), index(kernel_row)
            a = base + reach[entry, _SOURCE]
            if run == one:
                _add_kernels(sums, weights, span, (a,))
            elif run == two:
                _add_kernels(sums, weights, span, (a, base + reach[entries[at + one], _SOURCE]))
            else:
                b = base + reach[entries[at + one], _SOURCE]
                c = base + reach[entries[at + two], _SOURCE]
                if run == three:
                    _add_kernels(sums, weights, span, (a, b, c))
                else:
                    d = base + reach[entries[at + three], _SOURCE]
                    _add_kernels(sums, weights, span, (a, b, c, d))
            at += run


@compiled
def sum_maps(scattering: Scattering, sums: NDArray[Any], ready: NDArray[Any]) -> None:
    """Fill `ready[parts of a map, steps, neurons of a part]` with every step's sums."""
    index, entries = np.uintp, room_for(scattering.inputs)
    size = index(ready.shape[2])
    for step in range(index(ready.shape[1])):
        sums[:] = 0
        scatter(scattering, step, entries, sums)
        for part in range(index(len(ready))):
            for n in range(size):
                ready[part, step, n] = sums[part * size + n]


@compiled
def pool(
    spikes: NDArray[np.uint64], targets: NDArray[np.uint32], pooled: NDArray[np.uint16]
) -> None:
    """Join each chunk of `spikes[steps, words]` into its target in `pooled[planes, steps, chunks]`.

    One plane is an OR. With more, the planes are the bits of sixteen counters, the highest first.
    A chunk that no window takes has a target beyond the last.
    """
    index, planes = np.uintp, len(pooled)
    for step in range(index(len(spikes))):
        for w in range(index(spikes.shape[1])):
            word = spikes[step, w]
            if not word:
                continue
            for part in range(index(64 // CHUNK)):
                target = targets[w * index(64 // CHUNK) + part]
                carry = np.uint16(word >> part * index(CHUNK))
                if target >= pooled.shape[2]:
                    continue
                for plane in range(planes - 1, 0, -1):
                    held = pooled[index(plane), step, target]
                    pooled[index(plane), step, target] = held ^ carry
                    carry &= held
                pooled[0, step, target] |= carry
