"""Small combinational and pipeline idioms, each of logarithmic depth."""

from collections.abc import Sequence
from typing import Any

from amaranth import Cat, Const, Module, Mux, Signal, Value

from ..core.memorymap import index_bits


def any_below(bits: Value) -> Value:
    """Bit `i` of the result tells whether any bit below `i` is set."""
    width = len(bits)
    smear = bits.shift_left(1)[:width]
    distance = 1
    while distance < width - 1:
        smear = smear | smear.shift_left(distance)[:width]
        distance *= 2
    return smear


def several(bits: Value) -> Value:
    """Whether more than one bit is set."""
    some, many = bits, Const(0, len(bits))
    while len(some) > 1:
        half = (len(some) + 1) // 2
        low, high = some[:half], some[half:]
        some, many = low | high, many[:half] | many[half:] | (low & high)
    return many


def encode(one_hot: Value) -> Value:
    """The index of the set bit."""
    width = len(one_hot)
    masks = (sum(1 << i for i in range(width) if i >> bit & 1) for bit in range(index_bits(width)))
    return Cat((one_hot & mask).any() for mask in masks)


def select(one_hot: Value, options: Sequence[Value]) -> Value:
    """The option whose bit is set, or zero."""
    if len(options) == 1:
        return Mux(one_hot[0], options[0], 0)
    half = len(options) // 2
    return select(one_hot[:half], options[:half]) | select(one_hot[half:], options[half:])


def fields(word: Value, width: int) -> list[Value]:
    """`word` cut into fields of `width` bits, lowest first."""
    return [word[start : start + width] for start in range(0, len(word), width)]


def resize(value: Value, width: int) -> Value:
    """A signed `value` that is known to fit `width` bits, at exactly that width."""
    return Cat(value, value[-1].replicate(max(0, width - len(value))))[:width].as_signed()


def delay(m: Module, value: Any, cycles: int, name: str, *, reset: bool = False) -> Any:
    """`value`, `cycles` cycles later."""
    for cycle in range(1, cycles + 1):
        later = Signal(value.shape(), name=f"{name}_{cycle}", reset_less=not reset)
        m.d.sync += later.eq(value)
        value = later
    return value


def signed_fields(word: Value, width: int) -> list[Value]:
    return [field.as_signed() for field in fields(word, width)]


def add_up(values: Sequence[Value]) -> Value:
    half = len(values) // 2
    return add_up(values[:half]) + add_up(values[half:]) if half else values[0]


def saturate(value: Value, width: int) -> Value:
    if len(value) <= width:
        return resize(value, width)
    sign = value[-1]
    fits = value[width - 1 :] == sign.replicate(len(value) - width + 1)
    limit = Mux(sign, Const(1 << width - 1, width), Const((1 << width - 1) - 1, width))
    return Mux(fits, value[:width], limit).as_signed()


def registers(m: Module, name: str, values: Sequence[Value], enable: Value) -> list[Value]:
    """`values` as they were in the last cycle with `enable` high."""
    held = [Signal(v.shape(), name=f"{name}{n}", reset_less=True) for n, v in enumerate(values)]
    with m.If(enable):
        m.d.sync += [register.eq(value) for register, value in zip(held, values, strict=True)]
    return held
