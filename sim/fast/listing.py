"""Turning spikes, which `fast` keeps as bits, into lists of the inputs that fired.

A loop over the set bits would end at a different point each time, and the processor would lose
more by guessing wrongly than the loop costs. The ways here therefore write a fixed number of
entries, and then move the list's end past those that are real.
"""

from contextlib import ExitStack
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba.core import cgutils, types
from numba.extending import intrinsic
from numpy.typing import NDArray

from .vectors import Intrinsic, Variable, Vector, compiled, has_feature, inlined, unpacked

BURST = 8  # The entries that are written at a time: as many as a byte can have.
SPARE = 16  # The same for `_list_compressed`, which writes the most. A list needs that spare room.

# LLVM compresses a vector on any processor, but only some have one instruction for it.
CAN_COMPRESS = binding.llvm_version_info >= (20,)
COMPRESSES = CAN_COMPRESS and has_feature("avx512vbmi2")

# For each byte, the positions of its set bits.
_POSITIONS = bytearray().join(
    bytes(n for n in range(8) if byte >> n & 1).ljust(BURST, b"\0") for byte in range(256)
)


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
        constant = cgutils.make_bytearray(_POSITIONS)
        table = context.insert_unique_const(builder.module, ".positions", constant)
        table = builder.bitcast(table, ir.VectorType(byte, BURST).as_pointer())
        start, end = (
            builder.bitcast(spikes.data, byte.as_pointer()),
            cgutils.alloca_once_value(builder, count),
        )
        base = Variable(Vector(builder, ir.VectorType(entry, BURST)(None)))
        with cgutils.for_range(builder, octets) as each:
            bits = builder.zext(builder.load(builder.gep(start, [each.index])), count.type)
            positions = Vector(builder, builder.load(builder.gep(table, [bits]), align=1))
            (positions.to(entry) + base.get()).store(entries, builder.load(end))
            builder.store(builder.add(builder.load(end), builder.ctpop(bits)), end)
            base.set(base.get() + 8)
        return builder.load(end)

    return types.uintp(spikes, types.uintp, entries, types.uintp), generate


def _list_compressed(builder: Any, word: Any, base: Any, entries: Any, count: Any) -> Any:
    """Write the code that lists a word by compressing the vector 0, 1, ..., 63.

    That keeps the elements whose bit is set, and moves them to the front.
    """
    kind, mask = ir.VectorType(ir.IntType(8), 64), ir.VectorType(ir.IntType(1), 64)
    signature, name = ir.FunctionType(kind, [kind, mask, kind]), "llvm.experimental.vector.compress"
    compress = cgutils.get_or_insert_function(builder.module, signature, f"{name}.v64i8")
    kept = builder.call(compress, [kind(list(range(64))), builder.bitcast(word, mask), kind(None)])
    found = builder.ctpop(word)
    with ExitStack() as branches:  # Each further part is written only if it has a real entry.
        for start in range(0, 64, SPARE):
            if start:
                more = builder.icmp_unsigned(">", found, found.type(start))
                branches.enter_context(builder.if_then(more, likely=False))
            places = ir.VectorType(ir.IntType(32), SPARE)(list(range(start, start + SPARE)))
            part = Vector(builder, builder.shuffle_vector(kept, kept, places))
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
        if COMPRESSES:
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


@inlined
def list_step(
    spikes: NDArray[np.uint64], octets: int, entries: NDArray[np.uint32], count: int
) -> int:
    """Like `list_bytes`, in the way that is quickest on this processor for a long row of spikes."""
    if not COMPRESSES:
        return list_bytes(spikes, octets, entries, count)
    for w in range(np.uintp(len(spikes))):
        count = list_word(spikes[w], w << np.uintp(6), entries, count, BURST)
    return count


@compiled
def count_bits(words: NDArray[np.uint64]) -> int:
    total = np.uintp(0)
    for n in range(np.uintp(len(words))):
        total += ones(words[n])
    return int(total)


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
                count += ones(inputs[step, word] & lanes[lane, word])
            fullest = max(fullest, count)
            total += count
        tokens[step] = fullest
    return int(total)
