"""`spikeloom_ip`: the top that vendors' tools recognise, and the block behind its ports."""

import zlib
from importlib import resources
from typing import Any, NamedTuple

from amaranth import Module
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Member, Out
from jinja2 import Environment, StrictUndefined

from ...core.plan.memorymap import WORD_BITS, Image, MemoryMap
from ..axi import AxiAccelerator
from ..block import place
from ..buses.axi_lite import ControlRegisters, lite
from ..buses.events import event_layout
from ..verilog import hex_lines
from .registers import IP_ADDRESS_BITS, IpRegisters

TOP = "spikeloom_ip"
_TEMPLATES = Environment(
    undefined=StrictUndefined, keep_trailing_newline=True, trim_blocks=True, lstrip_blocks=True
)


class IpCore(AxiAccelerator):
    """The AXI wrapper with an interrupt, and with registers that can stand in for its streams.

    A processor can write samples and read results through these registers, so the system needs no
    DMA engine. The Verilog module is `spikeloom_ip_core`. The generated `spikeloom_ip` wraps it,
    and gives its ports the names that vendors' tools recognise.

    Args:
        shape: The sizes, widths and architecture of the hardware, from
            `spikeloom.core.hardware_shape`.
        image: The words that the memories start with, from
            `spikeloom.core.plan.memorymap.MemoryMap(shape).image(network)`. By default they start
            as zeros, and the host loads the weights at run time. The Verilog that Spikeloom writes
            ignores this, and reads its weights from files.
        bus_bits: The width of `s_axis` in bits, a multiple of 8 from 8 to 4,096.
        events: Whether each beat of `s_axis` is the address of one spike. By default, the beats
            carry every input of every step.

    Raises:
        InputError: If `bus_bits` is not an allowed width or, with `events`, if the network takes
            integers or a beat is too narrow for an input's address and two more bits.

    Ports:
        s_axis: In. The AXI4-Stream of samples, as in `AxiAccelerator`. It waits while the register
            ROUTE takes the input from the registers.
        m_axis: Out. The AXI4-Stream of results, as in `AxiAccelerator`. It is idle while ROUTE
            sends the results to the registers.
        s_axil: In. The AXI4-Lite registers, with 12 address bits. They are those of
            `AxiAccelerator` and, from offset 0x400 on, the IP core's own.
        preloaded: In. The 32-bit checksum of the weights that the memories start with, or 0 if they
            start with none. The register WEIGHTS reads as this until software writes it or a
            weight.
        irq: Out. The interrupt, which is high while a cause in IRQ_PENDING is enabled in
            IRQ_ENABLE.

    Latency:
        The streams have the cycles and back-pressure of `AxiAccelerator`, since the routing adds no
        register. `irq` follows its pending cause by one cycle. No register access waits for a
        sample. A write that the core has no room for is answered with SLVERR instead.
    """

    kind = "ip_core"

    def _members(self) -> dict[str, Member]:
        return {"s_axil": In(lite(IP_ADDRESS_BITS)), "preloaded": In(32), "irq": Out(1)}

    def _place_registers(self, m: Module, steps: Any, serialiser: Any) -> ControlRegisters:
        registers = IpRegisters(MemoryMap(self._shape), self.bus_bits, self.events)
        place(m, "registers", registers)
        wiring.connect(m, wiring.flipped(self.s_axis), registers.outside_steps)
        wiring.connect(m, registers.inside_steps, steps)
        wiring.connect(m, serialiser.stream, registers.inside_results)
        wiring.connect(m, registers.outside_results, wiring.flipped(self.m_axis))
        m.d.comb += [registers.preloaded.eq(self.preloaded), self.irq.eq(registers.irq)]
        m.d.comb += registers.ends_sample.eq(getattr(serialiser, "ends_sample", 1))
        return registers


class Port(NamedTuple):
    """One of a bus of `spikeloom_ip`."""

    bus: str
    role: str
    width: int
    is_input: bool
    inner: str | None = None  # The port of `IpCore` that it is, if any.

    @property
    def name(self) -> str:
        return f"{self.bus}_{self.role}"


def bus_ports(core: IpCore) -> list[Port]:
    added = [Port("s_axi", role, 3, True) for role in ("awprot", "arprot")]
    added += [Port("s_axis", "tkeep", core.bus_bits // 8, True), Port("m_axis", "tkeep", 4, False)]
    own = (
        Port(name[:6].replace("axil", "axi"), name[7:], len(signal), is_input, name)
        for name, (signal, is_input) in core.ports().items()
        if "_axi" in name
    )
    return sorted([*own, *added], key=lambda port: ("s_axi", "s_axis", "m_axis").index(port.bus))


def port_widths(core: IpCore) -> dict[str, tuple[int, bool]]:
    """Of every port of `spikeloom_ip`, and whether it is an input."""
    buses = {port.name: (port.width, port.is_input) for port in bus_ports(core)}
    return {"aclk": (1, True), "aresetn": (1, True), **buses, "irq": (1, False)}


def checksum(image: Image) -> int:
    """Of every stored word. It is never 0, which stands for none."""
    words = (word.to_bytes(WORD_BITS // 8, "little") for each in image.values() for word in each)
    return zlib.crc32(b"".join(words)) or 1


def render(template: str, package: str | None = __package__, /, **values: Any) -> str:
    """A template of a package, by default this one, filled in."""
    text = resources.files(package or "").joinpath(f"{template}.j2").read_text("utf-8")
    return _TEMPLATES.from_string(text).render(values)


def memory_files(image: Image) -> dict[str, str]:
    """The weights again, as Vivado wants them: .mem files, which it finds by their names alone."""
    files = {f"{region.name}.mem": hex_lines(x, region.store.width) for region, x in image.items()}
    files["checksum.mem"] = hex_lines([checksum(image)], 32)
    return {f"spikeloom_{name}": text for name, text in files.items()}


def top_module(core: IpCore) -> str:
    no_event = event_layout(core.bus_bits)["no_event"].offset if core.events else None
    return render("top.v", ports=bus_ports(core), bits=core.bus_bits, no_event=no_event)
