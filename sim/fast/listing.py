"""Turning spikes, which `fast` keeps as bits, into lists of the inputs that fired.

A loop over the set bits would end at a different point each time, and the processor would lose
more by guessing wrongly than the loop costs. The ways here therefore write a fixed number of
entries, and then move the list's end past those that are real.
"""

from contextlib import ExitStack
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic
from numpy.typing import NDArray

from ...core.system import compress
from ...core.system.vectors import (
    Intrinsic,
    Variable,
    Vector,
    borrowing,
    compiled,
    short_loop,
    unpacked,
)

WORDS = 8  # Words whose bits are counted at once.
BURST = compress.BURST  # The entries that are written at a time.
SPARE = 16  # The same for `_list_compressed`, which writes the most. A list needs that spare room.


@intrinsic
def ones(_: Any, word: Any) -> Intrinsic:
    """The number of set bits."""

    def generate(_: Any, builder: Any, __: Any, values: Any) -> Any:
        # Empty assembly keeps LLVM from vectorising the loops around it, which are too short.
        kind = ir.FunctionType(ir.IntType(64), [ir.IntType(64)])
        return builder.asm(kind, "", "=r,0", [builder.ctpop(values[0])], False)

    return types.uintp(types.uint64), generate


@intrinsic
def list_bytes(_: Any, spikes: Any, octets: Any, entries: Any, count: Any) -> Intrinsic:
    """Append the position of each set bit to `entries[:count]`, and return the new count.

    It takes the first `octets` bytes of `spikes`. A table gives each byte's positions as one
    vector, which suits bits of which many are set.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        spikes, octets, entries, count = unpacked(context, builder, signature, values)
        byte, entry = ir.IntType(8), entries.data.type.pointee
        start, end = (
            builder.bitcast(spikes.data, byte.as_pointer()),
            cgutils.alloca_once_value(builder, count),
        )
        base = Variable(Vector(builder, ir.VectorType(entry, BURST)(None)))
        with cgutils.for_range(builder, octets) as each:
            bits = builder.zext(builder.load(builder.gep(start, [each.index])), count.type)
            positions = compress.positions(context, builder, bits)
            (positions.to(entry) + base.get()).store(entries, builder.load(end))
            builder.store(builder.add(builder.load(end), builder.ctpop(bits)), end)
            base.set(base.get() + 8)
        return builder.load(end)

    return types.uintp(spikes, types.uintp, entries, types.uintp), generate


def _list_compressed(builder: Any, word: Any, base: Any, entries: Any, count: Any) -> Any:
    """Write the code that lists a word by compressing the vector 0, 1, ..., 63."""
    numbers = Vector.counting(builder, ir.IntType(8), 64)
    kept = numbers.compressed(Vector.of_bits(builder, word))
    found = builder.ctpop(word)
    with ExitStack() as branches:  # Each further part is written only if it has a real entry.
        for start in range(0, 64, SPARE):
            if start:
                more = builder.icmp_unsigned(">", found, found.type(start))
                branches.enter_context(builder.if_then(more, likely=False))
            part = kept.part(start, SPARE)
            target = builder.add(count, count.type(start))
            (part.to(entries.data.type.pointee) + base).store(entries, target)
    return builder.add(count, found)


@intrinsic
def list_word(_: Any, word: Any, base: Any, entries: Any, count: Any, burst: Any) -> Intrinsic:
    """Like `list_bytes` for one `word`, whose first bit is at `base`, and which has few bits set.

    Unless the processor compresses, it finds a constant `burst` of bits at a time, until the word
    is used up.
    """
    if not isinstance(burst, types.IntegerLiteral):
        return None  # type: ignore[return-value]

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        word, base, entries, count, _ = unpacked(context, builder, signature, values)
        if compress.COMPRESSES:
            return _list_compressed(builder, word, base, entries, count)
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


@compiled
def count_bits(words: NDArray[np.uint64]) -> int:
    total = np.uintp(0)
    for n in range(np.uintp(len(words))):
        total += ones(words[n])
    return int(total)


@intrinsic
def _ones_under(_: Any, words: Any, row: Any, masks: Any, lane: Any) -> Intrinsic:
    """How many bits are set in both `words[row]` and `masks[lane]`, which has whole vectors."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        words, row, masks, lane = unpacked(context, builder, signature, values)
        size, padded = (builder.extract_value(x.shape, 1) for x in (words, masks))
        total = Variable(Vector(builder, ir.VectorType(row.type, WORDS)(None)))
        with short_loop(builder, size, WORDS) as n:
            mask = Vector.load(builder, masks, builder.add(builder.mul(lane, padded), n), WORDS)
            place = builder.add(builder.mul(row, size), n)
            total.set(total.get() + (Vector.load_where(mask.is_set(), words, place) & mask).ones())
        return total.get().sum()

    return types.uintp(words, types.uintp, masks, types.uintp), generate


@borrowing
def count_tokens(
    inputs: NDArray[np.uint64], lanes: NDArray[np.uint64], tokens: NDArray[np.int64]
) -> int:
    """The spikes of each step's fullest lane, given a mask for each lane. Returns all spikes."""
    total = np.uintp(0)
    for lane in range(np.uintp(len(lanes))):
        for step in range(np.uintp(len(inputs))):
            count = _ones_under(inputs, step, lanes, lane)
            tokens[step] = max(np.uintp(tokens[step]), count) if lane else count
            total += count
    return int(total)
