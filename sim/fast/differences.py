"""Which rows of weights a group of steps needs: its common ones, and how each step differs.

Each input has a *mask* with a bit for each step. An input is *common* if it fires in over half of
the steps. Its row is added once for all steps, and its mask is inverted: a step that lacks the
spike gets the row that subtracts. Most masks are then 0, and only the others, of the inputs that
*vary*, are looked at for each step.
"""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.types.containers import UniTuple
from numba.extending import intrinsic

from ...core.system.compress import append_chosen
from ...core.system.vectors import Intrinsic, Vector, short_loop, unpacked
from ...data.masks import GROUP

TOGETHER = 32  # Inputs that are handled as one vector. Every list needs that much spare room.
_MASKS = ir.VectorType(ir.IntType(GROUP), TOGETHER)


@intrinsic
def sort_inputs(
    _: Any, given: Any, group: Any, inputs: Any, common: Any, varying: Any, masks: Any
) -> Intrinsic:
    """From the `given` masks of a `group` of steps, list the `common` and the `varying` rows.

    The row that subtracts an input's weights comes `inputs` rows after the one that adds them.
    Returns the lengths of the two lists. `masks` goes with the second one, and ends in zeros.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        given, group, inputs, common, varying, masks = unpacked(context, builder, signature, values)
        index, nothing = group.type, Vector(builder, _MASKS(None))
        numbers = Vector.counting(builder, common.data.type.pointee, TOGETHER)
        every = (nothing.like(1) << builder.sub(group, index(1)) << 1) - 1
        ends = [cgutils.alloca_once_value(builder, index(0)) for _ in range(2)]
        with short_loop(builder, inputs, TOGETHER) as first:
            mask = Vector.load(builder, given, first, TOGETHER)
            is_common = mask.ones() > builder.lshr(group, index(1))
            rows, (commons, others) = numbers + first, map(builder.load, ends)
            builder.store(append_chosen(context, rows, is_common, common, commons), ends[0])
            mask, rows = is_common.choose(mask ^ every, mask), is_common.choose(rows + inputs, rows)
            append_chosen(context, mask, mask.is_set(), masks, others)
            builder.store(append_chosen(context, rows, mask.is_set(), varying, others), ends[1])
        nothing.store(masks, builder.load(ends[1]))
        return context.make_tuple(builder, signature.return_type, list(map(builder.load, ends)))

    lengths = UniTuple(types.uintp, 2)
    return lengths(given, types.uintp, types.uintp, common, varying, masks), generate


@intrinsic
def deal_out(
    _: Any, varying: Any, masks: Any, count: Any, inputs: Any, lists: Any, tallies: Any
) -> Intrinsic:
    """Append each of `count` rows in `varying` to the `lists` of the steps that its mask has.

    For each step, `tallies` has the length of its list, and how many of those rows subtract. The
    steps are the inner loop, since a processor guesses rightly where a fixed number of rounds ends.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        varying, masks, count, inputs, lists, tallies = unpacked(
            context, builder, signature, values
        )
        index, room = count.type, builder.extract_value(lists.shape, 1)
        with short_loop(builder, count, TOGETHER) as first:
            rows, mask = (Vector.load(builder, x, first, TOGETHER) for x in (varying, masks))
            subtracts = builder.icmp_unsigned(">=", rows.value, rows.like(inputs).value)
            subtracts = Vector(builder, subtracts).bits()
            for step in range(GROUP):
                chosen, start = (mask & 1 << step).is_set(), builder.mul(index(step), room)
                length, lacking = (builder.gep(tallies.data, [index(2 * step + n)]) for n in (0, 1))
                end = append_chosen(
                    context, rows, chosen, lists, builder.add(start, builder.load(length))
                )
                builder.store(builder.sub(end, start), length)
                more = builder.zext(builder.ctpop(builder.and_(chosen.bits(), subtracts)), index)
                builder.store(builder.add(builder.load(lacking), more), lacking)
        return context.get_dummy_value()

    return types.void(varying, masks, types.uintp, types.uintp, lists, tallies), generate
