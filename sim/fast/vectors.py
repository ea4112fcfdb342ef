"""What the kernels share: compiling, and the helpers of their LLVM vector code."""

from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba.core import types
from numba.extending import intrinsic

from ...core.system.cache import code_identity

Intrinsic = tuple[Any, Callable[..., Any]]


def compiled(function: Callable[..., Any]) -> Any:
    """`function` in machine code, which is kept between runs.

    Numba's cache notices changes only to the function's own file, and not to those of the kernels
    that it calls. So the name under which it is kept gets a hash of this whole package.
    """
    function.__qualname__ += f"_{code_identity(__package__)[:12]}"
    return numba.njit(nogil=True, cache=True)(function)


def vector_at(builder: Any, array: Any, offset: Any, count: int) -> Any:
    element = array.data.type.pointee
    return builder.bitcast(
        builder.gep(array.data, [offset]), ir.VectorType(element, count).as_pointer()
    )


def unpacked(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    return [
        context.make_array(kind)(context, builder, value)
        if isinstance(kind, types.Array)
        else value
        for kind, value in zip(signature.args, values, strict=True)
    ]


@intrinsic
def above(_: Any, values: Any, start: Any, limits: Any, first: Any) -> Intrinsic:
    """A bit for each of 64 values that is above its limit. Both arrays are taken as flat."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values, start, limits, first = unpacked(context, builder, signature, arguments)
        left = builder.load(vector_at(builder, values, start, 64), align=2)
        right = builder.load(vector_at(builder, limits, first, 64), align=2)
        return builder.bitcast(builder.icmp_signed(">", left, right), ir.IntType(64))

    return types.uint64(values, types.uintp, limits, types.uintp), generate
