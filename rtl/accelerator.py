"""The whole accelerator, `spikeloom_top`: the layers in a pipeline, then the readout."""

from amaranth import Cat, Module, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from ..core import Shape
from ..core.memorymap import Image, MemoryMap, tiles
from . import interfaces
from .block import Block, place
from .layer import SpikingLayer
from .readout import ReadoutUnit


class Accelerator(Block):
    """Classifies a stream of samples. `image` preloads the memories.

    Use `load` only while no sample is in flight. It takes a write in every cycle, or one read at
    a time, answered at `readback`. Reset drops the samples in flight and keeps the weights.

    A `steady_host` holds `load.data` for three more cycles, and `input.spikes` until their step
    has left the pipeline. The registers that would hold them are then left out; no cycle changes.
    """

    kind = "top"
    is_top = True
    holds_memory = True

    def __init__(
        self, shape: Shape, image: Image | None = None, *, steady_host: bool = False
    ) -> None:
        self.shape, self._steady_host = shape, steady_host
        memory_map = MemoryMap(shape)
        words: list[list[list[list[int]]]] = [[[] for _ in tiles(layer)] for layer in shape.layers]
        for region, contents in (image or {}).items():
            words[region.layer][region.tile].append(contents)
        self.layers = [
            SpikingLayer(memory_map, index, each, steady_host=steady_host)
            for index, each in enumerate(words)
        ]
        super().__init__(
            {
                "input": In(interfaces.step(shape.inputs)),
                "result": Out(interfaces.result(shape)),
                "step_valid": Out(1),
                "step_spikes": Out(shape.outputs),
                "load": In(interfaces.load_request(memory_map)),
                "readback": Out(interfaces.READBACK),
                "busy": Out(len(shape.layers)),
                "blocked": Out(len(shape.layers)),
            }
        )

    def build(self) -> Module:
        m = Module()
        load = {
            name: Signal(member.shape, name=f"request_{name}", reset_less=name != "valid")
            for name, member in self.load.signature.members.items()
        }
        m.d.sync += load["valid"].eq(self.load.valid)
        with m.If(self.load.valid):
            m.d.sync += [load[n].eq(getattr(self.load, n)) for n in ("write", "address", "data")]
        if self._steady_host:
            load["data"] = self.load.data

        source = wiring.flipped(self.input)
        chain = interfaces.READBACK.create(path=("no_readback",))
        for layer in self.layers:
            place(m, layer.kind, layer)
            wiring.connect(m, source, layer.input)
            wiring.connect(m, chain, layer.chain_in)
            m.d.comb += [getattr(layer.load, name).eq(signal) for name, signal in load.items()]
            source, chain = layer.output, layer.chain_out
        wiring.connect(m, chain, wiring.flipped(self.readback))

        readout = place(m, "readout", ReadoutUnit(self.shape))
        wiring.connect(m, source, readout.input)
        wiring.connect(m, readout.result, wiring.flipped(self.result))
        m.d.comb += [
            self.step_valid.eq(source.done & source.data_fetched),
            self.step_spikes.eq(source.spikes),
            self.busy.eq(Cat(layer.busy for layer in self.layers)),
            self.blocked.eq(Cat(layer.blocked for layer in self.layers)),
        ]
        return m
