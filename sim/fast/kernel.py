"""The compiled core of `fast`: one layer, over many steps, adding only the rows that changed.

Spikes are bits. A step's sums start from the step before, plus the rows of inputs that came on and
minus those that went off, unless starting from nothing is less work. Sums wrap in the narrowest
word that their true values fit, so the order of those additions cannot matter.

The inner loops are LLVM vector code, which LLVM fits to any CPU. They stay in this file because
Numba's cache notices changes only to the file of the function that it caches.
"""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic
from numpy.typing import NDArray

Intrinsic = tuple[Any, Callable[..., Any]]

# The bytes of a row that are summed at once. Their sums just stay in AVX2's registers.
BLOCK_BYTES = 128
# Steps summed one block at a time. They mostly share rows, which then stay in the nearest cache.
_GROUP = 16
_BURST, _SHORT_BURST = 8, 3  # Entries listed at a time: for a whole step, and for its changes.

# What a neuron carries into the next step.
FORGETS, INTEGRATES, SUBTRACTS, SUBTRACTS_LATE, RESTARTS = range(5)
# Rows of the table of neuron parameters.
BIAS, THRESHOLD, SUBTRACTED, DECAY, RESTART = range(5)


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
def _ones(_: Any, word: Any) -> Intrinsic:
    def generate(_: Any, builder: Any, __: Any, values: Any) -> Any:
        # Empty assembly keeps LLVM from vectorising the loops around it, which are too short.
        kind = ir.FunctionType(ir.IntType(64), [ir.IntType(64)])
        return builder.asm(kind, "", "=r,0", [builder.ctpop(values[0])], False)

    return types.uintp(types.uint64), generate


@intrinsic
def _list_bits(_: Any, word: Any, base: Any, entries: Any, count: Any, burst: Any) -> Intrinsic:
    """Append `base` plus the position of each set bit to `entries[:count]`. Returns the new count.

    It writes a constant `burst` of entries at a time, so most words take no branch to mispredict.
    """
    if not isinstance(burst, types.IntegerLiteral):
        return None  # type: ignore[return-value]

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        word, base, entries, count, _ = _arrays(context, builder, signature, values)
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
def _above(_: Any, values: Any, limits: Any, first: Any) -> Intrinsic:
    """A bit for each of the 64 values from `first` on that is above its limit."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        *arrays, first = _arrays(context, builder, signature, arguments)
        left, right = (builder.load(_vector_at(builder, a, first, 64), align=2) for a in arrays)
        return builder.bitcast(builder.icmp_signed(">", left, right), ir.IntType(64))

    return types.uint64(values, limits, types.uintp), generate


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
        rows, entries, span, excess, sums, places = _arrays(context, builder, signature, values)
        start, stop = cgutils.unpack_tuple(builder, span)
        size = start.type
        vector = ir.VectorType(ir.IntType(bits), count)
        shift = vector([bits // 2] * count)
        words = cgutils.alloca_once_value(builder, vector(None))
        highs = cgutils.alloca_once_value(builder, vector(None))

        def row(position: Any) -> Any:
            index = builder.zext(builder.load(builder.gep(entries.data, [position])), size)
            offset = builder.mul(index, size(count))
            return builder.load(_vector_at(builder, rows, offset, count), align=2)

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
                _vector_at(builder, sums, builder.add(place, size(half * count)), count)
                for place in cgutils.unpack_tuple(builder, places)
            )
            total = builder.add(builder.load(source, align=2), builder.sub(total, every))
            builder.store(total, target, align=2)
        return context.get_dummy_value()

    return types.void(rows, entries, span, rows.dtype, sums, places), generate


@numba.njit(nogil=True, cache=True)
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


@numba.njit(nogil=True, cache=True)
def run_layer(
    inputs: NDArray[np.uint64],
    steps: int,
    rows: NDArray[Any],
    parameters: NDArray[Any],
    settings: tuple[int, int, int, int, int],
    spikes: NDArray[np.uint64],
    potentials: NDArray[Any],
) -> None:
    """Steps are rows of `inputs`, `spikes` and `potentials`; see `PackedLayer` for the others."""
    # Numba widens arithmetic to 64 bits; casting back lets LLVM use narrower vectors. Unsigned
    # indices spare Numba's test for negative ones, which would stop vectorisation.
    value, index = parameters.dtype.type, np.uintp
    zero, one = index(0), index(1)
    zero_weight, carries, fraction_bits, decay_bits, limit = settings
    fine, half = value(1 << fraction_bits), (1 << decay_bits) >> 1
    low, high = value(-limit), value(limit - 1)
    bias, threshold = parameters[BIAS], parameters[THRESHOLD]
    subtracted, decay, restart = parameters[SUBTRACTED], parameters[DECAY], parameters[RESTART]
    in_words, blank = index(inputs.shape[1]), index(rows.shape[1] - 1)
    width, block_size = blank >> one, index(2 * rows.shape[2])
    padded, size = index(len(rows)) * block_size, index(len(bias))

    entries = np.empty(_GROUP * (int(width) + 1) + _BURST, np.uint32)
    ends, sources = np.zeros(_GROUP + 1, index), np.empty(_GROUP, index)
    excess = np.empty(_GROUP, rows.dtype)
    sums = np.zeros((_GROUP + 1) * int(padded), rows.dtype)  # The first step's worth stays zero.
    u, v = np.empty(size, parameters.dtype), np.zeros(size, parameters.dtype)
    step = 0
    for first in range(0, len(inputs), _GROUP):
        group = index(min(_GROUP, len(inputs) - first))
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
                    stop = _list_bits(came, w << index(6), entries, stop, _SHORT_BURST)
                went_off = stop
                for w in range(in_words):
                    went = inputs[now - one, w] & ~inputs[now, w]
                    stop = _list_bits(went, (w << index(6)) + width, entries, stop, _SHORT_BURST)
                went_off = stop - went_off
            else:
                for w in range(in_words):
                    stop = _list_bits(inputs[now, w], w << index(6), entries, stop, _BURST)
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

        for k in range(group):
            now, at = index(first) + k, (k + one) * padded
            if carries == FORGETS:
                for n in range(size):
                    u[n] = value(value(sums[at + n]) + bias[n])
            else:
                if step == 0:
                    v[:] = 0
                step = 0 if step == steps - 1 else step + 1
                for n in range(size):
                    u[n] = value(value(value(value(sums[at + n]) + bias[n]) * fine) + v[n])
            if limit:
                for n in range(size):
                    u[n] = min(max(u[n], low), high)
            for w in range(index(spikes.shape[1])):
                spikes[now, w] = _above(u, threshold, w << index(6))
            for n in range(index(potentials.shape[1])):
                potentials[now, n] = u[n]

            if carries in (INTEGRATES, SUBTRACTS):
                for n in range(size):
                    total, owed = u[n], subtracted[n]
                    v[n] = value(total - owed) if total > threshold[n] else total
            elif carries == RESTARTS:
                for n in range(size):
                    total, fresh = u[n], restart[n]
                    v[n] = fresh if total > threshold[n] else total
            if carries in (SUBTRACTS, RESTARTS):
                for n in range(size):
                    v[n] = (np.int64(v[n]) * decay[n] + half) >> decay_bits
            elif carries == SUBTRACTS_LATE:
                for n in range(size):
                    total, owed = u[n], subtracted[n]
                    decayed = value((np.int64(total) * decay[n] + half) >> decay_bits)
                    v[n] = value(decayed - owed) if total > threshold[n] else decayed
