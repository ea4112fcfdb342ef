"""Vector code that keeps only the chosen elements of a vector, without a branch for each."""

from typing import Any

from llvmlite import binding, ir
from numba.core import cgutils

from .vectors import Vector, has_feature

BURST = 8  # The elements that a table's entry orders: as many as a byte has bits.

# LLVM compresses a vector on any processor, but only some have one instruction for it.
CAN_COMPRESS = binding.llvm_version_info >= (20,)
COMPRESSES = CAN_COMPRESS and has_feature("avx512vbmi2")

# For each byte, the positions of its set bits.
_POSITIONS = bytearray().join(
    bytes(n for n in range(8) if byte >> n & 1).ljust(BURST, b"\0") for byte in range(256)
)


def positions(context: Any, builder: Any, byte: Any) -> Vector:
    """Those of the set bits of `byte`, from a table."""
    constant = cgutils.make_bytearray(_POSITIONS)
    table = context.insert_unique_const(builder.module, ".positions", constant)
    table = builder.bitcast(table, ir.VectorType(ir.IntType(8), BURST).as_pointer())
    return Vector(builder, builder.load(builder.gep(table, [byte]), align=1))


def append_chosen(context: Any, values: Vector, chosen: Vector, array: Any, end: Any) -> Any:
    """Write the code that puts the `chosen` values into `array` from `end` on. Returns the new end.

    It may write as many elements as `values` has. Without an instruction that compresses, it
    shuffles eight at a time into the order that a table gives.
    """
    builder, bits = values.builder, chosen.builder.zext(chosen.bits(), end.type)
    if COMPRESSES:
        values.compressed(chosen).store(array, end)
        return builder.add(end, builder.ctpop(bits))
    for start in range(0, values.value.type.count, BURST):
        byte = builder.and_(builder.lshr(bits, end.type(start)), end.type(255))
        part, order = values.part(start, BURST).value, positions(context, builder, byte)
        order, shuffled = order.to(part.type.element).value, part
        for n in map(ir.IntType(32), range(BURST)):  # LLVM makes one instruction of these.
            element = builder.extract_element(part, builder.extract_element(order, n))
            shuffled = builder.insert_element(shuffled, element, n)
        Vector(builder, shuffled).store(array, end)
        end = builder.add(end, builder.ctpop(byte))
    return end
