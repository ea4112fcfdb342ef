"""The parallel neuron array (equations 2, 3 and 5 to 7)."""

from collections.abc import Sequence
from typing import Any

from amaranth import Cat, Const, Module, Mux, Signal, Value, signed
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Member, Out

from ..core.memorymap import TileShape
from . import interfaces
from .block import Block
from .logic import delay, fields, resize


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
       margin u − θ − 1 (or, in a layer that saturates, u).
    2. With `firing` high and u at `potentials`, the spike and the new v are stored.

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
                "parameters_word": In((tile.units + tile.thresholds) * widths.stored),
                **outputs(tile),
            }
        )

    def build(self) -> Module:
        m = Module()
        layer, widths, units = self._tile.layer, self._tile.layer.widths, self._tile.units
        order = delay(m, self.control, 1, "integrating")
        after = delay(m, order, 1, "comparing")
        parameters = _signed_fields(self.parameters_word, widths.stored)
        offsets, thresholds = parameters[:units], parameters[units:]
        if layer.fold > 1:
            thresholds = _registers(m, "threshold", thresholds, order.fire)
        if layer.shared_threshold:
            thresholds *= units

        # One adder serves both orders: firing adds the offset where adding has the weights.
        sums = _PerNeuron(m, "sum", widths.sum, self._tile, self.control)
        totals = []
        for unit, weight in enumerate(self._addends(m)):
            total = sums.values[unit] + Mux(order.fire, offsets[unit], weight)
            totals.append(Signal(total.shape(), name=f"total{unit}"))
            m.d.comb += totals[unit].eq(total)
        sums.store(totals, order, write=order.add, clear=order.clear_sum)

        if layer.neuron == "ct":
            states = _PerNeuron(m, "v", widths.state, self._tile, self.control)
            totals = [total + v for total, v in zip(totals, states.values, strict=True)]
        if widths.saturates:
            kept = _registers(m, "u", [_saturate(u, widths.potential) for u in totals], order.fire)
        else:
            kept = _registers(m, "margin", [resize(d, widths.margin) for d in totals], order.fire)
        decide = _decide_by_comparing if widths.saturates else _decide_by_sign
        spikes, potentials, rest = zip(*map(decide, kept, thresholds), strict=True)
        if layer.neuron == "ct":
            states.store(rest, after, write=after.fire, clear=after.clear_state)

        sized = [resize(u, widths.potential) for u in potentials]
        m.d.comb += [
            self.firing.eq(after.fire),
            self.potentials.eq(Cat(sized)),
            self.spikes.eq(_collect(m, "fired", spikes, layer.fold, after.fire)),
        ]
        if layer.gives_potentials:
            m.d.comb += self.held_potentials.eq(_collect(m, "held", sized, layer.fold, after.fire))
        return m

    def _addends(self, m: Module) -> list[Value]:
        layer = self._tile.layer
        lanes = [_signed_fields(row, layer.widths.weight) for row in self.weights]
        if layer.lanes == 1:
            return lanes[0]
        totals = [_add_up(weights) for weights in zip(*lanes, strict=True)]
        return _registers(m, "addend", totals, self.control.add)


class _PerNeuron:
    """A signed value for every neuron: in registers, or with folding in a word of RAM per phase.

    `values` are those of the order that was at `control` a cycle before.
    """

    def __init__(self, m: Module, name: str, width: int, tile: TileShape, control: Any) -> None:
        self._m, self._width = m, width
        self._folded = tile.layer.fold > 1
        if not self._folded:
            self.values = [
                Signal(signed(width), name=f"{name}{unit}", reset_less=True)
                for unit in range(tile.units)
            ]
            return
        # Consecutive cycles use different phases, so no word is read as it is written.
        m.submodules[f"{name}_ram"] = memory = Memory(
            shape=width * tile.units, depth=tile.layer.fold, init=[], attrs={"no_rw_check": 1}
        )
        read, self._port = memory.read_port(), memory.write_port()
        m.d.comb += [read.addr.eq(control.phase), read.en.eq(control.add | control.fire)]
        # RAM cannot be cleared at once, so it reads as zero until every phase has been written.
        self._filled = Signal(name=f"{name}_filled", reset_less=True)
        self.values = _signed_fields(Mux(self._filled, read.data, 0), width)

    def store(self, values: Sequence[Value], order: Any, *, write: Value, clear: Value) -> None:
        m = self._m
        if self._folded:
            m.d.comb += [
                self._port.addr.eq(order.phase),
                self._port.en.eq(write),
                self._port.data.eq(Cat(resize(value, self._width) for value in values)),
            ]
            m.d.sync += self._filled.eq(~clear & (self._filled | (write & order.final)))
            return
        with m.If(clear):
            m.d.sync += [register.eq(0) for register in self.values]
        with m.Elif(write):
            m.d.sync += [r.eq(value) for r, value in zip(self.values, values, strict=True)]


def _decide_by_sign(margin: Value, threshold: Value) -> tuple[Value, Value, Value]:
    """The spike, u and the next v, from u − θ − 1. Synthesis drops the ones that nothing reads."""
    spike = ~margin[-1]
    return spike, margin + threshold + 1, margin + Mux(spike, 0, threshold) + 1


def _decide_by_comparing(u: Value, threshold: Value) -> tuple[Value, Value, Value]:
    """The same from u itself, which a layer needs in order to saturate it."""
    spike = u > threshold
    return spike, u, Mux(spike, u - threshold, u)


def _signed_fields(word: Value, width: int) -> list[Value]:
    return [field.as_signed() for field in fields(word, width)]


def _add_up(values: Sequence[Value]) -> Value:
    half = len(values) // 2
    return _add_up(values[:half]) + _add_up(values[half:]) if half else values[0]


def _saturate(value: Value, width: int) -> Value:
    if len(value) <= width:
        return resize(value, width)
    sign = value[-1]
    fits = value[width - 1 :] == sign.replicate(len(value) - width + 1)
    limit = Mux(sign, Const(1 << width - 1, width), Const((1 << width - 1) - 1, width))
    return Mux(fits, value[:width], limit).as_signed()


def _registers(m: Module, name: str, values: Sequence[Value], enable: Value) -> list[Value]:
    registers = [
        Signal(v.shape(), name=f"{name}{n}", reset_less=True) for n, v in enumerate(values)
    ]
    with m.If(enable):
        m.d.sync += [register.eq(value) for register, value in zip(registers, values, strict=True)]
    return registers


def _collect(m: Module, name: str, values: Sequence[Value], fold: int, enable: Value) -> Value:
    """Shift each unit's values of the `fold` phases into neuron order."""
    width = len(values[0])
    register = Signal(len(values) * fold * width, name=name, reset_less=True)
    units = zip(fields(register, fold * width), values, strict=True)
    with m.If(enable):
        m.d.sync += register.eq(Cat(Cat(old[width:], new) for old, new in units))
    return register
