"""A tile: a weight bank beside the neurons that it feeds."""

from collections.abc import Sequence

from amaranth import Cat, Module
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from ..core.memorymap import WORD_BITS, TileShape
from . import interfaces
from .block import Block, place
from .logic import delay
from .neurons import NeuronArray, outputs
from .weightbank import WeightBank


class Relay(Block):
    """A register that synthesis must not merge with its twins in the other tiles."""

    kind = "relay"
    keep_apart = True

    def __init__(self, width: int) -> None:
        super().__init__({"d": In(width), "q": Out(width)})

    def build(self) -> Module:
        m = Module()
        m.d.comb += self.q.eq(delay(m, self.d, 1, "held"))
        return m


class Tile(Block):
    """Takes the layer's broadcast into a register of its own, and works a cycle later.

    The broadcast so gets a whole cycle to cross the chip, and the enables stay local.
    """

    holds_memory = True

    def __init__(self, tile: TileShape, words: Sequence[Sequence[int]] = ()) -> None:
        self.kind = f"tile_x{tile.units}"
        self._tile, self._words = tile, words
        super().__init__(
            {
                "memory_control": In(interfaces.memory_control(tile.layer, len(tile.stores))),
                "neuron_control": In(interfaces.neuron_control(tile.layer)),
                "load_data": In(WORD_BITS),  # A cycle after its `memory_control`.
                "chain_in": In(interfaces.READBACK),
                "chain_out": Out(interfaces.READBACK),
                **outputs(tile),
            }
        )

    def build(self) -> Module:
        m = Module()
        broadcast = Cat(self.memory_control, self.neuron_control)
        relay = place(m, "relay", Relay(len(broadcast)))
        bank = place(m, "bank", WeightBank(self._tile, self._words))
        neurons = place(m, "neurons", NeuronArray(self._tile))
        m.d.comb += [
            relay.d.eq(broadcast),
            Cat(bank.control, neurons.control).eq(relay.q),
            bank.load_data.eq(self.load_data),
            bank.parameters_read.eq(neurons.control.fire),
            bank.parameters_phase.eq(neurons.control.phase),
            neurons.parameters_word.eq(bank.parameters_word),
        ]
        m.d.comb += [port.eq(row) for port, row in zip(neurons.weights, bank.weights, strict=True)]
        m.d.comb += [getattr(self, name).eq(getattr(neurons, name)) for name in outputs(self._tile)]
        wiring.connect(m, wiring.flipped(self.chain_in), bank.chain_in)
        wiring.connect(m, bank.chain_out, wiring.flipped(self.chain_out))
        return m
