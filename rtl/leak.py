"""Leaky neurons: what a tile's units do with their sums in a "lif" or "li" layer."""

import operator
from collections.abc import Mapping, Sequence
from typing import Any

from amaranth import Const, Module, Mux, Value

from ..core.memorymap import TileShape
from ..core.shape import LeakShape
from .logic import add_up, delay, registers, resize, saturate
from .state import PerNeuron


class LeakyUnits:
    """Adds two cycles to the neuron array's: one multiplies by the decay, one rounds and stores.

    They cost no time. A neuron fires again no sooner than 7 cycles later, since the step between
    must first be fetched.
    """

    def __init__(
        self,
        m: Module,
        tile: TileShape,
        orders: tuple[Any, Any, Any],
        parameters: Mapping[str, Sequence[Value]],
    ) -> None:
        """`orders` is the control in cycles 0, 1 and 2; `parameters` belong to cycle 2."""
        assert tile.layer.leak
        self._m, self._tile, self._leak, self._parameters = m, tile, tile.layer.leak, parameters
        self._control, self._integrating, self._comparing = orders
        self._decaying = delay(m, self._comparing, 1, "decaying")
        self._rounding = delay(m, self._decaying, 1, "rounding")

    def fire(self, totals: Sequence[Value]) -> tuple[Sequence[Value], Sequence[Value]]:
        """Each unit's spike and u in cycle 2, from its a·W + b in cycle 1."""
        m, layer, widths = self._m, self._tile.layer, self._tile.layer.widths
        states = PerNeuron(m, "v", widths.state, self._tile, self._control)
        fit = saturate if widths.saturates else resize
        exact = [self._fine(total) + v for total, v in zip(totals, states.values, strict=True)]
        u = registers(m, "u", [fit(x, widths.potential) for x in exact], self._integrating.fire)
        thresholds = [self._fine(threshold) for threshold in self._parameters["threshold"]]
        if layer.neuron == "li":
            spikes = [Const(0, 1) for _ in u]
        else:
            spikes = list(map(operator.ge if self._leak.inclusive else operator.gt, u, thresholds))

        kept = [resize(x, widths.state) for x in self._after_reset(u, spikes, thresholds)]
        v = self._decayed(registers(m, "kept", kept, self._comparing.fire))
        if layer.neuron == "lif" and self._leak.reset == "subtract-late":
            fired = registers(m, "spiked", spikes, self._comparing.fire)
            fired = registers(m, "owing", fired, self._decaying.fire)
            owed = self._later("threshold", self._comparing, self._decaying)
            v = [x - Mux(on, self._fine(t), 0) for x, on, t in zip(v, fired, owed, strict=True)]
        # After a reset, the first step can fire before a clear in the last cycle alone would show.
        clear = self._decaying.clear_state | self._rounding.clear_state
        states.store(v, self._rounding, write=self._rounding.fire, clear=clear)
        return self._of_the_step_before(spikes) if self._leak.delayed else spikes, u

    def _of_the_step_before(self, spikes: Sequence[Value]) -> list[Value]:
        """Keep this step's spikes, and give those that were kept. A sample starts with none."""
        order = self._comparing
        waiting = PerNeuron(self._m, "waiting", 1, self._tile, self._integrating)
        waiting.store(spikes, order, write=order.fire, clear=order.clear_state)
        return [value[0] for value in waiting.values]

    def _fine(self, value: Value) -> Value:
        return value.shift_left(self._tile.layer.widths.fraction)

    def _later(self, name: str, *orders: Any) -> Sequence[Value]:
        """A parameter, a cycle on for each order. Without folding it stands still."""
        values = self._parameters[name]
        if self._tile.layer.fold == 1:
            return values
        count = next(field.count for field in self._tile.fields if field.name == name)
        for cycle, order in enumerate(orders, 3):
            values = registers(self._m, f"{name}_{cycle}_", values[:count], order.fire)
        return list(values) * (self._tile.units // count)

    def _after_reset(
        self, u: Sequence[Value], spikes: Sequence[Value], thresholds: Sequence[Value]
    ) -> Sequence[Value]:
        if self._leak.reset in ("subtract-late", "none"):
            return u
        restarts: Sequence[Value | int] = [0] * len(u)
        if self._leak.reset == "subtract":
            restarts = [x - threshold for x, threshold in zip(u, thresholds, strict=True)]
        elif self._leak.reset == "value":
            restarts = [self._fine(value) for value in self._parameters["reset_value"]]
        return list(map(Mux, spikes, restarts, u))

    def _decayed(self, kept: Sequence[Value]) -> list[Value]:
        leak, width = self._leak, self._tile.layer.widths.state
        if leak.decay is None:
            decays = self._later("decay", self._comparing)
            products = [x * d.as_unsigned() for x, d in zip(kept, decays, strict=True)]
        else:
            products = [_times(x, leak.decay) for x in kept]
        # One bit below v's last is all that rounding needs.
        halves = [resize(p.shift_right(leak.decay_bits - 1), width + 1) for p in products]
        held = registers(self._m, "halves", halves, self._decaying.fire)
        return [(half + 1).shift_right(1) for half in held]


def decay_adders(leak: LeakShape) -> int:
    """The adders that one unit's product with its decay amounts to."""
    return leak.decay_bits if leak.decay is None else max(0, len(_signed_digits(leak.decay)) - 1)


def _signed_digits(number: int) -> list[tuple[int, int]]:
    """The fewest (sign, shift) whose terms sign × 2**shift add up to `number`."""
    digits = []
    for shift in range(number.bit_length() + 1):
        if number & 1:
            digits.append((2 - (number & 3), shift))
            number -= digits[-1][0]
        number >>= 1
    return digits


def _times(value: Value, constant: int) -> Value:
    """A product from a few adders. Given `*`, tools would spend scarce multipliers on it."""
    terms = {
        wanted: [value.shift_left(n) for sign, n in _signed_digits(constant) if sign == wanted]
        for wanted in (1, -1)
    }
    total = add_up(terms[1] or [value & 0])
    return total - add_up(terms[-1]) if terms[-1] else total
