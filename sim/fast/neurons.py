"""The compiled kernel that turns sums into spikes, for neurons with one potential each.

It asks kernel.py for the sums of a few steps at a time, so that they never leave the nearest
cache. Each chunk of neurons then goes through a whole step in vector registers.
"""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic
from numpy.typing import NDArray

from ...core.system.vectors import (
    Intrinsic,
    Variable,
    Vector,
    borrowing,
    cache_aligned,
    put_row,
    short_loop,
    unpacked,
)
from .kernel import Summing, start_summing, sum_group
from .layout import CHUNK
from .listing import BURST, list_bytes
from .lookup import list_entries

# Each chunk of neurons has a table with these rows. First come the parameters.
# After a spike, BEFORE is subtracted before the decay, and AFTER after it.
# Each further spike of a burst needs STRIDE more than the one before.
BIAS, THRESHOLD, BEFORE, AFTER, RESTART, DECAY, CURRENT_DECAY, STRIDE, FLOOR = range(9)
JUMP, JUMP_DECAY = range(9, 11)
_V, _CURRENT, _RISE = range(11, 14)
ROWS = 14
STATE_NAMES = "v", "i", "h"  # Those of the last rows, as a model calls them.
STATES = len(STATE_NAMES)


class Rules(NamedTuple):
    """What all of a layer's neurons have in common. Each flag is 0 or 1."""

    fraction_bits: int
    decay_bits: int
    limit: int  # u saturates at −limit and at limit − 1, unless this is 0.
    remembers: int
    leaks: int
    restarts: int  # After a spike, the potential becomes RESTART.
    has_current: int
    age: int  # How many steps old the spikes are that the layer feeds back.
    max_spikes: int
    planes: int  # The bits of that number.
    is_plain: int
    floored: int
    before: int  # The threshold's rise is subtracted with BEFORE.
    after: int  # Or it is with AFTER.
    octets: int  # The bytes of the spikes that the layer feeds back.
    looks_up: int  # Its loop has a row for each value of each of those, and not for each spike.


@intrinsic
def _step(
    _: Any,
    tables: Any,
    rules: Any,
    sums: Any,
    places: Any,
    loop: Any,
    fired: Any,
    latest: Any,
    counts: Any,
) -> Intrinsic:
    """One step of a chunk of neurons. Returns a bit for each that fires, and puts u in `latest`.

    `places` has the step's place in `sums`, the chunk's number, and how many of the neurons in
    `fired` add their rows of `loop[chunk]`. With bursts, `counts` gets the bit planes of their
    sizes, the highest first, and what is returned is the lowest. It is None for neurons without
    bursts, a floor or a rise, which get a kernel of their own, since mere branches slow them.
    """
    is_plain = not isinstance(counts, types.Array)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        tables, given, sums, places, loop, fired, latest, counts = unpacked(
            context, builder, signature, values
        )
        rules = Rules(*cgutils.unpack_tuple(builder, given))
        place, chunk, count = cgutils.unpack_tuple(builder, places)
        index, kind = chunk.type, tables.data.type.pointee

        def at(row: Any, rows: Any = None) -> Any:
            first = builder.mul(chunk, index(ROWS) if rows is None else rows)
            return builder.mul(builder.add(first, row), index(CHUNK))

        def get(row: int) -> Vector:
            return Vector.load(builder, tables, at(index(row)), CHUNK)

        def put(row: int, value: Vector) -> None:
            value.store(tables, at(index(row)))

        def when(flag: Any) -> Any:
            return builder.if_then(cgutils.is_true(builder, flag))

        def decayed(x: Vector, row: int) -> Vector:
            # x·decay would need a wider type, which is slow. So x is split where the shift will cut
            # it: the high part's product needs no shift, and the low part's is small.
            bits, decay = x.like(rules.decay_bits), get(row)
            one = x.like(1) << bits
            low, half = x & one - 1, one.unsigned_shift(1)
            return (x >> bits) * decay + (low * decay + half).unsigned_shift(bits)

        neuron = builder.mul(chunk, index(CHUNK))
        u = Variable(Vector.load(builder, sums, builder.add(place, neuron), CHUNK).to(kind))
        u.set(u.get() + get(BIAS))
        with when(count), short_loop(builder, count) as n:
            source = builder.zext(builder.load(builder.gep(fired.data, [n])), index)
            row = at(source, builder.extract_value(loop.shape, 1))
            u.set(u.get() + Vector.load(builder, loop, row, CHUNK).to(kind))
        u.set(u.get() << rules.fraction_bits)
        with when(rules.has_current):
            u.set(u.get() + get(_CURRENT))
            put(_CURRENT, decayed(u.get(), CURRENT_DECAY))
        u.set(u.get() + get(_V))
        with when(rules.limit):
            high = u.get().like(rules.limit) - 1
            u.set(u.get().clipped(high.like(-1) - high, high))
        u.get().store(latest, neuron)

        def bits(mask: Vector) -> Any:
            return builder.bitcast(mask.value, ir.IntType(CHUNK))

        zero, spikes = u.get().like(0), Variable(u.get() > get(THRESHOLD))
        before, after = (Variable(spikes.get().choose(get(row), zero)) for row in (BEFORE, AFTER))
        lowest = Variable(spikes.get())
        if not is_plain:
            rise = get(_RISE)
            threshold, stride = get(THRESHOLD) + rise, get(STRIDE) + rise
            # Long division by the threshold, which finds a plane in each round.
            size, beyond = Variable(zero), zero.like(rules.max_spikes) + 1
            with short_loop(builder, rules.planes) as plane:
                more = size.get() + (zero.like(1) << zero.like(rules.planes) - 1 - plane)
                lowest.set((u.get() > threshold + stride * (more - 1)) & (beyond > more))
                size.set(lowest.get().choose(more, size.get()))
                builder.store(bits(lowest.get()), builder.gep(counts.data, [plane]))
            spikes.set(size.get() > zero)
            before.set((get(BEFORE) + rise * zero.like(rules.before)) * size.get())
            after.set((get(AFTER) + rise * zero.like(rules.after)) * size.get())
            put(_RISE, decayed(rise, JUMP_DECAY) + get(JUMP) * size.get())
        with when(rules.remembers):
            v = Variable(u.get() - before.get())
            with when(rules.restarts):
                v.set(spikes.get().choose(get(RESTART), v.get()))
            with when(rules.leaks):
                v.set(decayed(v.get(), DECAY) - after.get())
            if not is_plain:
                with when(rules.floored):
                    v.set((get(FLOOR) > v.get()).choose(get(FLOOR), v.get()))
            put(_V, v.get())
        return bits(lowest.get())

    return types.uint16(tables, rules, sums, places, loop, fired, latest, counts), generate


def update(
    summing: Summing,
    parameters: NDArray[Any],
    loop: NDArray[Any],
    rules: Rules,
    spikes: NDArray[np.uint64],
    potentials: NDArray[Any],
) -> None:
    """Fill `spikes[planes × steps, words]`, and as many neurons' `potentials` as have room."""
    tables = cache_aligned(parameters.shape, parameters.dtype)
    tables[:], spikes[:, -1] = parameters, 0  # The chunks may not fill the last word.
    fired = np.empty(8 * rules.octets * rules.max_spikes + BURST, np.uint32)
    counts = None if rules.is_plain else np.empty(rules.planes, np.uint16)
    scratch = start_summing(summing), tables, fired, np.empty_like(tables[:, 0]).ravel()
    _update(summing, scratch, counts, loop, rules, spikes.view(np.uint16), potentials)


@borrowing
def _update(
    summing: Summing,
    scratch: Any,
    counts: Any,
    loop: NDArray[Any],
    rules: Rules,
    spikes: NDArray[np.uint16],
    potentials: NDArray[Any],
) -> None:
    index, (room, tables, fired, latest) = np.uintp, scratch
    first, step, octets = 0, 0, index(rules.octets)
    higher = index(0) if counts is None else index(rules.planes - 1)
    carried = summing.carried
    size = index(len(spikes)) // (higher + index(1))
    while first < size:
        sums = sum_group(summing, room, first)
        for k in range(index(len(sums))):
            now, count = index(first) + k, index(0)
            if step == 0 and rules.remembers:
                for chunk in range(index(len(tables))):
                    for n in range(index(CHUNK)):
                        tables[chunk, _V, n] = tables[chunk, _CURRENT, n] = 0
                        if counts is not None:
                            tables[chunk, _RISE, n] = 0
            if len(carried):
                for state in range(STATES):
                    for n in range(carried.shape[2]):
                        tables[n // CHUNK, _V + state, n % CHUNK] = carried[now, state, n]
            if step >= rules.age:
                # A loop's rows cannot be summed ahead, so they are added step by step.
                for plane in range(higher + index(1)):
                    own = spikes[plane * size + now - index(rules.age)]
                    for _ in range(index(1) << higher - plane):
                        if rules.looks_up:
                            count = list_entries(own, octets, fired, count)
                        else:
                            count = list_bytes(own, octets, fired, count)
            for chunk in range(index(len(tables))):
                places = k * index(sums.shape[1]), chunk, count
                lowest = _step(tables, rules, sums, places, loop, fired, latest, counts)
                spikes[higher * size + now, chunk] = lowest
                if counts is not None:
                    for plane in range(higher):
                        spikes[plane * size + now, chunk] = counts[plane]
            put_row(latest, 0, None, potentials, now)
            if len(carried):
                for state in range(STATES):
                    for n in range(carried.shape[2]):
                        carried[now, state, n] = tables[n // CHUNK, _V + state, n % CHUNK]
            step = 0 if step == summing.steps - 1 else step + 1
        first += len(sums)
