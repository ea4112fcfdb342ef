"""The sums of a small layer, from a table that has them for every byte of its spikes.

Eight inputs can fire in 256 ways. With each way's sums at hand, a step costs one addition for each
byte of its input, and no spike has to be listed. The table is 32 times the size of the weights, so
this pays only while it stays in the cache.
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic
from numpy.typing import NDArray

from ...core.system.vectors import Intrinsic, Variable, Vector, cache_aligned, short_loop, unpacked
from .layout import CHUNK

_LARGEST = 450_000  # In bytes.
# The entries for one byte. With just 256, the commonest entries of all bytes would lie a power of
# two apart, and push each other out of the cache.
_PAGE = 256 + 6


def _shape(inputs: int, neurons: int) -> tuple[int, int, int, int]:
    return -(-neurons // CHUNK), -(-inputs // 8), _PAGE, CHUNK


def suits(inputs: int, neurons: int, word: Any) -> bool:
    return math.prod(_shape(inputs, neurons)) * np.dtype(word).itemsize <= _LARGEST


def make_table(weights: NDArray[Any], word: Any) -> NDArray[Any]:
    """[chunk of neurons, byte of the input, its value, neuron]: sums of the type `word`."""
    (inputs, neurons), shape = weights.shape, _shape(*weights.shape)
    padded = np.pad(weights, ((0, 8 * shape[1] - inputs), (0, CHUNK * shape[0] - neurons)))
    bits = np.arange(_PAGE)[:, None] >> np.arange(8) & 1
    table = cache_aligned(shape, word)
    table[:] = bits @ padded.reshape(shape[1], 8, shape[0], CHUNK).transpose(2, 0, 1, 3)
    return table


@intrinsic
def look_up(_: Any, table: Any, inputs: Any, step: Any, sums: Any, place: Any) -> Intrinsic:
    """Write the sums of row `step` of `inputs` into `sums`, which is taken as flat, at `place`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        table, inputs, step, sums, place = unpacked(context, builder, signature, values)
        chunks, octets, _, _ = cgutils.unpack_tuple(builder, table.shape)
        index, words = step.type, builder.extract_value(inputs.shape, 1)
        row = builder.gep(inputs.data, [builder.mul(step, words)])
        row = builder.bitcast(row, ir.IntType(8).as_pointer())
        kind = ir.VectorType(table.data.type.pointee, CHUNK)
        entries = builder.bitcast(table.data, kind.as_pointer())
        with short_loop(builder, chunks) as chunk:
            total = Variable(Vector(builder, kind(None)))
            with cgutils.for_range(builder, octets) as each:
                number = builder.add(builder.mul(chunk, octets), each.index)
                page = builder.gep(entries, [builder.mul(number, index(_PAGE))])
                value = builder.zext(builder.load(builder.gep(row, [each.index])), index)
                total.set(total.get() + Vector(builder, builder.load(builder.gep(page, [value]))))
            target = builder.add(place, builder.mul(chunk, index(CHUNK)))
            total.get().store(sums, target)
        return context.get_dummy_value()

    return types.void(table, inputs, types.uintp, sums, types.uintp), generate


@intrinsic
def list_entries(_: Any, spikes: Any, octets: Any, entries: Any, count: Any) -> Intrinsic:
    """Append the entry of a chunk's table for each of the first `octets` bytes of `spikes`.

    Returns the new count. Unlike the number of spikes, it is the same in every step, so the
    processor guesses rightly where a loop over them ends.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        spikes, octets, entries, count = unpacked(context, builder, signature, values)
        row, kind = (
            builder.bitcast(spikes.data, ir.IntType(8).as_pointer()),
            entries.data.type.pointee,
        )
        with (
            cgutils.if_likely(builder, cgutils.is_true(builder, octets)),
            short_loop(builder, octets) as n,
        ):
            page = builder.trunc(builder.mul(n, n.type(_PAGE)), kind)
            entry = builder.add(page, builder.zext(builder.load(builder.gep(row, [n])), kind))
            builder.store(entry, builder.gep(entries.data, [builder.add(count, n)]))
        return builder.add(count, octets)

    return types.uintp(spikes, types.uintp, entries, types.uintp), generate
