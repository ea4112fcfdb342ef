"""The compiled core of `fast`: a dense layer's sums, adding only the rows that changed.

Spikes are bits. A step's sums start from the step before, plus the rows of inputs that came on and
minus those that went off, unless starting from nothing is less work. Sums wrap in the narrowest
word that their true values fit, so the order of those additions cannot matter.

The inner loops are LLVM vector code, which LLVM fits to any CPU.
"""

from typing import Any, NamedTuple

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic
from numpy.typing import NDArray

from .vectors import Intrinsic, compiled, unpacked, vector_at

# The bytes of a row that are summed at once. Their sums just stay in AVX2's registers.
BLOCK_BYTES = 128
# Steps summed one block at a time. They mostly share rows, which then stay in the nearest cache.
GROUP = 16
BURST, _SHORT_BURST = 8, 3  # Entries listed at a time: for a whole step, and for its changes.


@intrinsic
def _ones(_: Any, word: Any) -> Intrinsic:
    def generate(_: Any, builder: Any, __: Any, values: Any) -> Any:
        # Empty assembly keeps LLVM from vectorising the loops around it, which are too short.
        kind = ir.FunctionType(ir.IntType(64), [ir.IntType(64)])
        return builder.asm(kind, "", "=r,0", [builder.ctpop(values[0])], False)

    return types.uintp(types.uint64), generate


@intrinsic
def list_bits(_: Any, word: Any, base: Any, entries: Any, count: Any, burst: Any) -> Intrinsic:
    """Append `base` plus the position of each set bit to `entries[:count]`. Returns the new count.

    It writes a constant `burst` of entries at a time, so most words take no branch to mispredict.
    """
    if not isinstance(burst, types.IntegerLiteral):
        return None  # type: ignore[return-value]

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        word, base, entries, count, _ = unpacked(context, builder, signature, values)
        left, place = (cgutils.alloca_once_value(builder, value) for value in (word, count))
        again, done = builder.append_basic_block(), builder.append_basic_block()
        builder.branch(again)
        builder.position_at_end(again)
        bits, at = builder.load(left), builder.load(place)
        for n in range(burst.literal_value):
            entry = builder.add(base, builder.cttz(bits, ir.IntType(1)(0)))
            target = builder.gep(entries.data, [builder.add(at, at.type(n))])
            builder.store(builder.trunc(entry, target.type.pointee), target)
            bits = builder.and_(bits, builder.sub(bits, bits.type(1)))
        builder.store(bits, left)
        builder.store(builder.add(at, at.type(burst.literal_value)), place)
        builder.cbranch(builder.icmp_unsigned("!=", bits, bits.type(0)), again, done)
        builder.position_at_end(done)
        return builder.add(count, builder.ctpop(word))

    return types.uintp(types.uint64, types.uintp, entries, types.uintp, burst), generate


@intrinsic
def _add_rows(
    _: Any, rows: Any, entries: Any, span: Any, excess: Any, sums: Any, places: Any
) -> Intrinsic:
    """Add the `rows` that `entries[span]` names, an even number, less `excess`, to a block of sums.

    `places` is where in `sums` the block is read, and where it is written. A word holds two
    unsigned weights, each with a bit to spare, so two rows add as whole words. Summing words and
    high halves then gives both sums with no unpacking: the low halves' sum is the difference.
    """
    bits = rows.dtype.bitwidth
    count = 8 * BLOCK_BYTES // bits

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        rows, entries, span, excess, sums, places = unpacked(context, builder, signature, values)
        start, stop = cgutils.unpack_tuple(builder, span)
        size = start.type
        vector = ir.VectorType(ir.IntType(bits), count)
        shift = vector([bits // 2] * count)
        words = cgutils.alloca_once_value(builder, vector(None))
        highs = cgutils.alloca_once_value(builder, vector(None))

        def row(position: Any) -> Any:
            index = builder.zext(builder.load(builder.gep(entries.data, [position])), size)
            offset = builder.mul(index, size(count))
            return builder.load(vector_at(builder, rows, offset, count), align=2)

        with cgutils.for_range_slice(builder, start, stop, size(2)) as (position, _):
            pair = builder.add(row(position), row(builder.add(position, size(1))))
            builder.store(builder.add(builder.load(words), pair), words)
            builder.store(builder.add(builder.load(highs), builder.lshr(pair, shift)), highs)
        high = builder.load(highs)
        low = builder.sub(builder.load(words), builder.shl(high, shift))
        one = builder.insert_element(vector(None), excess, ir.IntType(32)(0))
        every = builder.shuffle_vector(one, one, ir.VectorType(ir.IntType(32), count)(None))
        for half, total in enumerate((low, high)):
            source, target = (
                vector_at(builder, sums, builder.add(place, size(half * count)), count)
                for place in cgutils.unpack_tuple(builder, places)
            )
            total = builder.add(builder.load(source, align=2), builder.sub(total, every))
            builder.store(total, target, align=2)
        return context.get_dummy_value()

    return types.void(rows, entries, span, rows.dtype, sums, places), generate


@compiled
def count_tokens(
    inputs: NDArray[np.uint64], lanes: NDArray[np.uint64], tokens: NDArray[np.int64]
) -> int:
    """The spikes of each step's fullest lane, given a mask for each lane. Returns all spikes."""
    total = np.uintp(0)
    for step in range(np.uintp(len(inputs))):
        fullest = np.uintp(0)
        for lane in range(np.uintp(len(lanes))):
            count = np.uintp(0)
            for word in range(np.uintp(inputs.shape[1])):
                count += _ones(inputs[step, word] & lanes[lane, word])
            fullest = max(fullest, count)
            total += count
        tokens[step] = fullest
    return int(total)


class Summing(NamedTuple):
    """What `sum_group` works on. `start_summing` adds its scratch space."""

    inputs: NDArray[np.uint64]  # A row for each step, of whole samples.
    steps: int  # Of a sample.
    rows: NDArray[Any]  # The weights, as packed.py lays them out.
    zero_weight: int
    ready: NDArray[Any]  # Every step's sums, if they are known already. Otherwise it is empty.


@numba.njit(inline="always")
def start_summing(summing: Summing) -> tuple[Any, ...]:
    """Room for a group's lists of rows, and for its sums after a step's worth of zeros."""
    blocks, rows, words = summing.rows.shape
    return (
        np.empty(GROUP * (rows // 2 + 1) + BURST, np.uint32),
        np.zeros(GROUP + 1, np.uintp),
        np.empty(GROUP, np.uintp),
        np.empty(GROUP, summing.rows.dtype),
        np.zeros((GROUP + 1, 2 * blocks * words), summing.rows.dtype),
    )


@numba.njit(inline="always")
def sum_group(summing: Summing, room: tuple[Any, ...], first: int) -> NDArray[Any]:
    """[step, neurons and padding]: the sums of up to `GROUP` steps from `first` on."""
    inputs, steps, rows, zero_weight, ready = summing
    if len(ready):
        return ready[first : first + GROUP]
    entries, ends, sources, excess, sums = room
    # Unsigned indices spare Numba's test for negative ones, which would stop vectorisation.
    index = np.uintp
    zero, one = index(0), index(1)
    in_words, blank = index(inputs.shape[1]), index(rows.shape[1] - 1)
    width, block_size, padded = blank >> one, index(2 * rows.shape[2]), index(sums.shape[1])

    group = index(min(GROUP, len(inputs) - first))
    for k in range(group):
        now = index(first) + k
        start, follows = ends[k], False
        if k > zero and steps > 1:
            active, changed = zero, zero
            for w in range(in_words):
                active += _ones(inputs[now, w])
                changed += _ones(inputs[now, w] ^ inputs[now - one, w])
            follows = bool(changed < active)
        stop = start
        if follows:
            for w in range(in_words):
                came = inputs[now, w] & ~inputs[now - one, w]
                stop = list_bits(came, w << index(6), entries, stop, _SHORT_BURST)
            went_off = stop
            for w in range(in_words):
                went = inputs[now - one, w] & ~inputs[now, w]
                stop = list_bits(went, (w << index(6)) + width, entries, stop, _SHORT_BURST)
            went_off = stop - went_off
        else:
            for w in range(in_words):
                stop = list_bits(inputs[now, w], w << index(6), entries, stop, BURST)
            went_off = zero
        entries[stop] = blank
        ends[k + one] = stop + ((stop - start) & one)
        sources[k] = k * padded * index(follows)
        excess[k] = index(zero_weight) * (stop - start) - went_off

    for block in range(index(len(rows))):
        part, at = rows[block], block * block_size
        for k in range(group):
            places = sources[k] + at, (k + one) * padded + at
            _add_rows(part, entries, (ends[k], ends[k + one]), excess[k], sums, places)
    return sums[1 : int(group) + 1]


@compiled
def add_plane(summing: Summing, worth: int, totals: NDArray[Any]) -> None:
    """Add the sums of a bit plane, times what that bit is `worth`, to `totals[step, neurons]`."""
    index, room, factor = np.uintp, start_summing(summing), totals.dtype.type(worth)
    for first in range(0, len(totals), GROUP):
        sums = sum_group(summing, room, first)
        for k in range(index(len(sums))):
            total = totals[index(first) + k]
            for n in range(index(len(total))):
                total[n] += factor * sums[k, n]
