"""Place and route the reference designs, and report their area and clock."""

import argparse
import sys
from pathlib import Path
from typing import NamedTuple

from amaranth import Cat, Module
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from spikeloom.core import Architecture, Shape, SpikeloomError, hardware_shape, load
from spikeloom.rtl.accelerator import Accelerator
from spikeloom.rtl.axi import AxiAccelerator
from spikeloom.rtl.axi_stream import StepAssembler, stream
from spikeloom.rtl.block import Block, place
from spikeloom.rtl.interfaces import prediction_bits
from spikeloom.rtl.verilog import design_files
from spikeloom.synth.flow import ICE40UP5K, LFE5U_85F, Device, place_and_route, synthesise


class Target(NamedTuple):
    network: str
    architecture: Architecture
    device: Device
    mhz: float


TARGETS = {
    "ecp5": Target("mnist", Architecture(), LFE5U_85F, 100),
    "ecp5-two-lanes": Target("mnist", Architecture(lanes=(2, 1, 1)), LFE5U_85F, 100),
    "ice40": Target("mnist-small", Architecture(fold=(16, 10)), ICE40UP5K, 24),
}


class FewPins(Block):
    """The core behind a byte-wide input, for a package with too few pins for AXI.

    A load request is taken from the bytes that were shifted in last.
    """

    kind = "few_pins"
    is_top = True
    holds_memory = True

    def __init__(self, shape: Shape) -> None:
        self._shape = shape
        winners = len(shape.readout.heads) * prediction_bits(shape)
        super().__init__(
            {"bytes": In(stream(8)), "load": In(1), "done": Out(1), "predictions": Out(winners)}
        )

    def build(self) -> Module:
        m = Module()
        assembler = place(m, "assembler", StepAssembler(self._shape, 8))
        core = place(m, "core", Accelerator(self._shape))
        wiring.connect(m, wiring.flipped(self.bytes), assembler.stream)
        wiring.connect(m, assembler.output, core.input)
        request = Cat(core.load.address, core.load.data)
        m.d.comb += [
            request.eq(assembler.output.spikes[-len(request) :]),
            core.load.valid.eq(self.load),
            core.load.write.eq(1),
            core.result.data_fetched.eq(1),
            self.done.eq(core.result.done),
            self.predictions.eq(core.result.predictions),
        ]
        return m


def measure(name: str, seed: int) -> bool:
    target, folder = TARGETS[name], Path("build/timing", name).absolute()
    shape = hardware_shape(load(target.network), target.architecture)
    print(f"{name}: {target.network} on an {target.device.name}; logs in {folder}", flush=True)
    top = FewPins(shape) if target.device is ICE40UP5K else AxiAccelerator(shape)
    # With the weights left to be loaded at run time, the result holds for any of this shape.
    synthesise(design_files(top), f"spikeloom_{top.kind}", target.device, folder, preload=False)
    fit = place_and_route(target.device, folder, mhz=target.mhz, seed=seed)
    for cell, (used, available) in fit.resources.items():
        print(f"  {cell:16} {used:7,} of {available:,}")
    met = fit.mhz >= target.mhz
    print(f"  {fit.mhz:.1f} MHz, {'meeting' if met else 'MISSING'} {target.mhz} MHz", flush=True)
    return met


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--target", choices=TARGETS, action="append", help="default: all")
    parser.add_argument("--seed", type=int, default=1, help="nextpnr's seed")
    args = parser.parse_args()
    try:
        met = [measure(name, args.seed) for name in args.target or TARGETS]
    except SpikeloomError as error:
        print(f"error: {error}", file=sys.stderr)
        return error.exit_status
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
