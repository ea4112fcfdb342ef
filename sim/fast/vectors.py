"""What the kernels share: compiling, and the helpers of their LLVM vector code."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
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


@contextmanager
def short_loop(builder: Any, stop: Any, step: int = 1) -> Iterator[Any]:
    """Counts from 0 up to `stop`, in a loop that runs at least once and is left as it is written.

    LLVM would unroll it, and for a few rounds the code that prepares for that costs more than the
    loop. Empty assembly hides the counter from it.
    """
    size, before, body = stop.type, builder.block, builder.append_basic_block()
    builder.branch(body)
    builder.position_at_end(body)
    counter = builder.phi(size)
    counter.add_incoming(size(0), before)
    yield counter
    hidden = ir.FunctionType(size, [size]), "", "=r,0"
    following = builder.asm(*hidden, [builder.add(counter, size(step))], False)
    counter.add_incoming(following, builder.block)
    after = builder.append_basic_block()
    builder.cbranch(builder.icmp_unsigned("<", following, stop), body, after)
    builder.position_at_end(after)
