"""A netlist in Verilator, on real samples: what it answers, and what each of its nets does."""

from dataclasses import dataclass
from importlib import resources
from pathlib import Path

import numpy as np

from ..core import Shape
from ..core.plan.memorymap import MemoryMap
from ..core.system.room import scratch_folder
from ..sim import simulate
from ..sim.hardware.probes import PROBE_MODULE
from ..sim.hardware.recording import read_ports, write_stimulus
from ..sim.hardware.verilate import verilate
from ..sim.hardware.verilator_sim import execute, harness
from ..sim.job import Job
from ..sim.testbench import settling_cycles
from ..synth.cells.library import Values
from ..synth.cells.models import behaviour
from ..synth.cells.netlist import Netlist, joined, wire

_WORD = 32


@dataclass(frozen=True, eq=False)
class GateRun:
    cycles: int
    changes: Values  # Of each net.
    high: Values  # The share of the time for which each net was.
    mismatches: int  # The samples on which a port differs from the models.
    first_mismatch: str | None


def run_gates(netlist: Netlist, job: Job) -> GateRun:
    """Start from random states, load the weights, and send the samples back to back."""
    program = _build(netlist, job.shape)
    with scratch_folder() as folder:
        write_stimulus(job, folder)
        words = MemoryMap(job.shape).image(job.network).items()
        records = (
            (x.base + row | word << 64) for x, each in words for row, word in enumerate(each)
        )
        (folder / "load.bin").write_bytes(b"".join(x.to_bytes(24, "little") for x in records))
        cycles, _ = execute(program, job, folder)
        counts = np.fromfile(folder / "counts.bin", "<i8").reshape(-1, 2)[: netlist.size]
        wrong, first = _mismatches(job, folder)
    changes, high = counts[:, 0].astype(float), counts[:, 1] / cycles
    # Nets are seen once a cycle, while every clock is low. A gate then shows if a pulse will pass.
    pulses = {netlist.inputs["clk"][0]: 1.0}
    for each in netlist.instances:
        if gate := each.cell.gate:
            pulses[each.nets[gate["out"]]] = high[each.nets[gate["enable"]]]
    for net, share in pulses.items():
        changes[net], high[net] = round(2 * share * cycles), share / 2
    return GateRun(cycles, changes, high, wrong, first)


def _mismatches(job: Job, folder: Path) -> tuple[int, str | None]:
    """Values are held against the golden model's, and cycles against those of `fast`."""
    golden = simulate(job.network, job.source, "golden", record="outputs")
    timed = simulate(job.network, job.source, "fast", job.architecture, record="everything")
    assert timed.timeline
    expected = {"spike": golden.output_spikes, "score": golden.scores}
    expected |= {"prediction": golden.head_predictions, "cycle": timed.timeline.fetched[:, :, -1]}
    running = job.running(slice(0, job.samples))
    wrong: dict[int, str] = {}
    for what, found in read_ports(job, folder).items():
        differs = found != expected[what]
        if what in ("spike", "cycle") or job.shape.readout.every_step:
            differs = differs.reshape(*running.shape, -1) & running[..., None]
        for sample in np.flatnonzero(differs.reshape(job.samples, -1).any(axis=1)).tolist():
            wrong.setdefault(sample, what)
    return len(wrong), f"a {wrong[min(wrong)]} of sample {min(wrong)}" if wrong else None


def _build(netlist: Netlist, shape: Shape) -> Path:
    words = -(-netlist.size // _WORD)
    loaded = sum(region.store.depth for region in MemoryMap(shape).regions)
    sources = harness(shape, inside=False) | {
        "gates.v": _watched(netlist, words),
        "gates.h": (resources.files(__package__) / "gates.h").read_text("utf-8"),
    }
    sources["design.h"] += (
        f"#define GATES\nconstexpr int WORDS = {words}, LOADED_WORDS = {loaded}, "
        f"SETTLING_CYCLES = {settling_cycles(shape)};\n"
    )
    return verilate(sources, PROBE_MODULE, ("-O1",), is_netlist=True)


def _watched(netlist: Netlist, words: int) -> str:
    """The netlist with all nets at a port.

    Each cell's model stands in place of its instance, which saves Verilator from inlining them.
    """
    ports = "input look", f"output reg [{_WORD - 1}:0] nets [0:{words - 1}]"
    lines = list(netlist.opening(PROBE_MODULE, *ports))
    for number, each in enumerate(netlist.instances):

        def name(pin: str, nets: dict[str, int] = each.nets, number: int = number) -> str:
            return wire(nets[pin]) if pin in nets else f"u{number}_{pin}"

        lines += behaviour(each.cell, netlist.macros.get(each.cell.name), name)
    for word, start in enumerate(range(0, netlist.size, _WORD)):
        nets = list(range(start, min(start + _WORD, netlist.size)))
        lines.append(f"always @(posedge look or negedge look) nets[{word}] <= {joined(nets)};")
    return "\n".join([*lines, "endmodule", ""])
