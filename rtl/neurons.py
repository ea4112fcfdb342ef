"""The parallel neuron array (equations 2, 3 and 5 to 7)."""

from collections.abc import Sequence
from typing import Any

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib.wiring import In, Member, Out

from ..core.memorymap import TileShape
from . import interfaces
from .block import Block
from .leak import LeakyUnits
from .logic import add_up, delay, fields, registers, resize, saturate, signed_fields
from .state import PerNeuron


def outputs(tile: TileShape) -> dict[str, Member]:
    """`potentials` is per unit and passing; `spikes` and `held_potentials` per neuron and held."""
    layer, bits = tile.layer, tile.layer.widths.potential
    members = {
        "spikes": Out(tile.units * layer.fold),
        "firing": Out(1),
        "potentials": Out(tile.units * bits),
    }
    if layer.gives_potentials:
        members["held_potentials"] = Out(tile.units * layer.fold * bits)
    return members


class NeuronArray(Block):
    """A tile's units, each standing for `fold` neurons in turn.

    An order takes effect over the two cycles after it appears at `control`:

    1. `add` adds the weights to the sum; `fire` instead adds the offset and v, which gives the
       margin u − θ − 1 (or, in a layer that saturates or leaks, u).
    2. With `firing` high and u at `potentials`, the spike and the new v are stored. A leaky v
       takes two cycles more.

    `parameters_word` belongs to cycle 1. So do the `weights` of a single lane; several lanes come
    with the order, and are added up in the cycle between. Every register changes only under an
    enable that the whole array shares, which a tool can turn into one clock gate.
    """

    kind = "neurons"

    def __init__(self, tile: TileShape) -> None:
        self._tile = tile
        layer, widths = tile.layer, tile.layer.widths
        super().__init__(
            {
                "control": In(interfaces.neuron_control(layer)),
                "weights": In(tile.units * widths.weight).array(layer.lanes),
                "parameters_word": In(tile.parameter_bits),
                **outputs(tile),
            }
        )

    def build(self) -> Module:
        m = Module()
        layer, widths = self._tile.layer, self._tile.layer.widths
        order = delay(m, self.control, 1, "integrating")
        after = delay(m, order, 1, "comparing")
        parameters = self._parameters(m, order)
        offsets = parameters["offset"]

        # One adder serves both orders: firing adds the offset where adding has the weights.
        sums = PerNeuron(m, "sum", widths.sum, self._tile, self.control)
        totals = []
        for unit, weight in enumerate(self._addends(m)):
            total = sums.values[unit] + Mux(order.fire, offsets[unit], weight)
            totals.append(Signal(total.shape(), name=f"total{unit}"))
            m.d.comb += totals[unit].eq(total)
        sums.store(totals, order, write=order.add, clear=order.clear_sum)

        if layer.leak:
            leaky = LeakyUnits(m, self._tile, (self.control, order, after), parameters)
            spikes, potentials = leaky.fire(totals)
        else:
            spikes, potentials = self._fire(m, totals, parameters["threshold"], order, after)

        sized = [resize(u, widths.potential) for u in potentials]
        m.d.comb += [
            self.firing.eq(after.fire),
            self.potentials.eq(Cat(sized)),
            self.spikes.eq(_collect(m, "fired", spikes, layer.fold, after.fire)),
        ]
        if layer.gives_potentials:
            m.d.comb += self.held_potentials.eq(_collect(m, "held", sized, layer.fold, after.fire))
        return m

    def _parameters(self, m: Module, order: Any) -> dict[str, list[Value]]:
        """Each field's value for every unit: the offsets in cycle 1, and the others in cycle 2."""
        found, word = {}, self.parameters_word
        for field in self._tile.fields:
            size = field.count * field.width
            values, word = signed_fields(word[:size], field.width), word[size:]
            if self._tile.layer.fold > 1 and field.name != "offset":
                values = registers(m, field.name, values, order.fire)
            found[field.name] = values * (self._tile.units // field.count)
        return found

    def _fire(
        self, m: Module, totals: Sequence[Value], thresholds: list[Value], order: Any, after: Any
    ) -> tuple[Sequence[Value], Sequence[Value]]:
        """The spikes and potentials of SNN-DC or SNN-CT."""
        layer, widths = self._tile.layer, self._tile.layer.widths
        if layer.neuron == "ct":
            states = PerNeuron(m, "v", widths.state, self._tile, self.control)
            totals = [total + v for total, v in zip(totals, states.values, strict=True)]
        if widths.saturates:
            kept = registers(m, "u", [saturate(u, widths.potential) for u in totals], order.fire)
        else:
            kept = registers(m, "margin", [resize(d, widths.margin) for d in totals], order.fire)
        decide = _decide_by_comparing if widths.saturates else _decide_by_sign
        spikes, potentials, rest = zip(*map(decide, kept, thresholds), strict=True)
        if layer.neuron == "ct":
            states.store(rest, after, write=after.fire, clear=after.clear_state)
        return spikes, potentials

    def _addends(self, m: Module) -> list[Value]:
        layer = self._tile.layer
        lanes = [signed_fields(row, layer.widths.weight) for row in self.weights]
        if layer.lanes == 1:
            return lanes[0]
        totals = [add_up(weights) for weights in zip(*lanes, strict=True)]
        return registers(m, "addend", totals, self.control.add)


def _decide_by_sign(margin: Value, threshold: Value) -> tuple[Value, Value, Value]:
    """The spike, u and the next v, from u − θ − 1. Synthesis drops the ones that nothing reads."""
    spike = ~margin[-1]
    return spike, margin + threshold + 1, margin + Mux(spike, 0, threshold) + 1


def _decide_by_comparing(u: Value, threshold: Value) -> tuple[Value, Value, Value]:
    """The same from u itself, which a layer needs in order to saturate it."""
    spike = u > threshold
    return spike, u, Mux(spike, u - threshold, u)


def _collect(m: Module, name: str, values: Sequence[Value], fold: int, enable: Value) -> Value:
    """Shift each unit's values of the `fold` phases into neuron order."""
    width = len(values[0])
    register = Signal(len(values) * fold * width, name=name, reset_less=True)
    units = zip(fields(register, fold * width), values, strict=True)
    with m.If(enable):
        m.d.sync += register.eq(Cat(Cat(old[width:], new) for old, new in units))
    return register
