"""A network on a chip of your own: its energy in a real process, and a project for a flow."""

import math
import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ._terminal import working
from ._workload import Data, Workload, load_workload
from .core import Architecture, InputError, Shape, limits
from .core.display import Rows, Shown, figure
from .core.model.lookup import NetworkSource, as_network
from .core.options import option
from .core.system.folders import OutputFolder
from .rtl.naming import DEFAULT, check_prefix
from .sim import simulate
from .sim.job import Job
from .synth.cells.lef import Layouts, read_layouts
from .synth.cells.process import Files, Process, generic_process, read_process

FLOWS = ("librelane", "tiny-tapeout")
# A netlist runs some hundreds of cycles a second, and the mean energy settles within these.
_USUAL_SAMPLES, _USUAL_CYCLES = 100, 30_000
_UNTRIED = "Neither this project nor any like it has been through OpenROAD."


@dataclass(frozen=True, eq=False)
class Power(Shown):
    """An estimate of a sample's energy, from the activity of a chip's own cells.

    Attributes:
        work: The network, the data as it was read, and the input that was made of it.
        shape: The hardware.
        blocks: The mean nanojoules of a sample for each block and their `"total"`. Each is split
            into `"switching"`, `"internal"`, `"clock"`, `"sram"`, `"leakage"` and a `"total"`.
        mismatches: The samples on which the netlist differs from the models, in a bit or a cycle.
        left_out: What the estimate does not count.
        figures: The cycles, the milliwatts and the netlist's size, by the names that the command's
            JSON has.
    """

    work: Workload
    shape: Shape
    blocks: dict[str, dict[str, float]]
    mismatches: int
    left_out: list[str]
    figures: dict[str, Any]

    @property
    def nanojoules(self) -> float:
        """The mean energy of a sample."""
        return self.blocks["total"]["total"]

    def summary(self) -> dict[str, Any]:
        """Gather the results as plain values.

        Returns:
            What the command prints with its option for JSON.
        """
        names = ("nanojoules", "mismatches", "blocks", "left_out")
        notes = {"notes": list(self.work.dataset.notes)}
        return {name: getattr(self, name) for name in names} | self.figures | notes

    def tables(self) -> list[Rows]:
        facts, columns = self.figures, [x.replace("sram", "SRAM") for x in self.blocks["total"]]
        energies = [(block, *map(figure, row.values())) for block, row in self.blocks.items()]
        logic = (
            "{cells:,} in {logic_mm2:.3f} mm²: {clock_gates:,} clock gates, {buffers:,} in trees"
        )
        rows: list[tuple[str, ...]] = [
            ("cycles a sample", f"{facts['cycles_per_sample']:,.1f}"),
            ("estimated power", f"{figure(facts['milliwatts'])} mW at {facts['mhz']:g} MHz"),
            ("cells", logic.format_map(facts)),
        ]
        if facts["macros"]:
            rows.append(("SRAM macros", f"{facts['sram_mm2']:.3f} mm²"))
            rows += [(f"  {name}", f"{count:,}") for name, count in facts["macros"].items()]
        if facts["die_mm2"]:
            rows.append(
                (
                    "placed",
                    "on {die_mm2:.3f} mm², with about {wire_mm:,.0f} mm of wire".format_map(facts),
                )
            )
        rows.append(("mismatches with the models", str(self.mismatches)))
        omitted = [("The estimate leaves out:",), *((f"  {each}",) for each in self.left_out)]
        return [[("estimated nJ a sample", *columns), *energies], rows, omitted]


def estimate_power(
    network: NetworkSource,
    liberty: Files,
    data: Data = None,
    architecture: Architecture | None = None,
    *,
    lef: Files | None = None,
    macro_pins: str | None = None,
    clock_gating: bool = True,
    mhz: float = 100,
    output: str | os.PathLike[str] | None = None,
    **options: Any,
) -> Power:
    """Estimate a sample's energy in a chip's process, as `spikeloom power` does.

    The design is mapped to the process's cells and SRAM macros. Verilator runs that netlist on the
    samples, its answers are checked, and each net's changes are priced by the library's tables.

    Args:
        network: The network, as for `evaluate`.
        liberty: The Liberty files of the cells and the macros, or their folder.
        data: The data, as for `evaluate`. Unless `limit` is given, only the first 100 samples are
            used, or as many as take 30,000 cycles.
        architecture: How the hardware computes. Its rows are as wide as the macros by default.
        lef: The LEF files of the technology, the cells and the macros, or their folder. With them,
            Coriolis places the cells, and the wires count.
        macro_pins: What the pins of the macros are for, as for `read_process`.
        clock_gating: Whether flip-flops that share an enable get a clock gate.
        mhz: The clock. Of the energy, only leakage depends on it, and timing is not checked.
        output: A folder for the netlist, its activity as SAIF, and a picture of any placement.
        **options: How the data is read and encoded, as for `evaluate`.

    Returns:
        The estimate, with what it leaves out.

    Raises:
        InputError: If `evaluate` would refuse the data, or the process's files cannot be used.
        MissingToolError: If Yosys, Verilator or, for a placement, Coriolis is not installed.
        ToolError: If one of those fails.
    """
    from .chip.estimate import FILES, gate_energy

    _check_clock(mhz)
    process, layouts = read_process(liberty, macro_pins), None if lef is None else read_layouts(lef)
    architecture = process.suited(architecture)
    folder = None if output is None else OutputFolder(Path(output), "power.json", ("nanojoules",))
    work = _first_samples(network, data, architecture, options)
    if folder:
        folder.check(FILES)
    job = Job(network=work.network, source=work.spikes, architecture=architecture)
    with working("Mapping and simulating the cells"):
        found = gate_energy(job, process, layouts, mhz, clock_gating=clock_gating)
    netlist, cycles = found.netlist, found.run.cycles / job.samples
    figures = {
        "first_mismatch": found.run.first_mismatch,
        "samples": job.samples,
        "cycles_per_sample": cycles,
        "mhz": mhz,
        "milliwatts": found.blocks["total"]["total"] * mhz / cycles,
        "volts": process.library.volts,
        "word_bits": architecture.word_bits,
        "cells": sum(not each.cell.is_memory for each in netlist.instances),
        "clock_gates": sum(bool(each.cell.gate) for each in netlist.instances),
        "buffers": found.buffers,
        "logic_mm2": netlist.area() / 1e6,
        "macros": netlist.macro_counts,
        "sram_mm2": netlist.area(of_macros=True) / 1e6,
        "die_mm2": found.die and found.die.width * found.die.height / 1e6,
        "wire_mm": found.wire_um and found.wire_um / 1000,
    }
    power = Power(work, job.shape, found.blocks, found.run.mismatches, found.left_out, figures)
    if folder:
        folder.write(found.files(), power.summary())
    return power


def _first_samples(
    network: NetworkSource, data: Data, architecture: Architecture, options: dict[str, Any]
) -> Workload:
    if options.get("limit") is not None:
        return load_workload(network, data, **options)
    work = load_workload(network, data, **options | {"limit": _USUAL_SAMPLES + 1})
    run = simulate(work.network, work.spikes, "fast", architecture, record="predictions")
    count = min(_USUAL_SAMPLES, math.ceil(_USUAL_CYCLES * run.samples / (run.cycles or 1)))
    if count >= run.samples:
        return work
    work = load_workload(network, data, **options | {"limit": count})
    note = f"Cells are slow to simulate, so later samples are left out. See {option('limit')}."
    return replace(work, dataset=work.dataset.noting([note]))


def _check_clock(mhz: float) -> None:
    if isinstance(mhz, bool) or not isinstance(mhz, int | float) or not 1e-3 <= mhz <= 1e4:
        raise InputError(f"{option('mhz')} needs a number from 0.001 to 10,000, not {mhz!r}")


@dataclass(frozen=True, eq=False)
class ChipProject(Shown):
    """A project that `export_chip` has written.

    Attributes:
        top: The name of its top module.
        files: The paths of its files, relative to its folder.
        figures: Its estimated size, by the names that the command's JSON has. For Tiny Tapeout,
            `"tiles"` is the size to order and `"fill"` the share of that which the cells take.
        notes: What was assumed, and what is left for you to do. Read them.
    """

    top: str
    files: list[str]
    figures: dict[str, Any]
    notes: list[str]

    def tables(self) -> list[Rows]:
        texts = {
            "weights": ("weights", "{weights}"),
            "tiles": ("tiles", "{tiles} in {process}, so {tile_count} in all"),
            "fill": ("cells", "an estimated {cells_um2:,.0f} µm², or {fill:.1%} of the tiles"),
            "logic_mm2": ("cells", "an estimated {logic_mm2:.3f} mm²"),
            "die_um": ("die", "{die_um[0]:,} × {die_um[1]:,} µm"),
        }
        known = (row for key, row in texts.items() if key in self.figures)
        rows = [("top module", self.top), *((a, b.format_map(self.figures)) for a, b in known)]
        rows += [(name, f"{count:,}") for name, count in self.figures.get("macros", {}).items()]
        return [rows, [(note,) for note in self.notes]]


def export_chip(
    network: NetworkSource,
    folder: str | os.PathLike[str],
    flow: str,
    architecture: Architecture | None = None,
    *,
    liberty: Files | None = None,
    lef: Files | None = None,
    macro_pins: str | None = None,
    name: str = DEFAULT,
    mhz: float = 25,
) -> ChipProject:
    """Write a project for an open flow that makes chips, as `spikeloom chip` does.

    Args:
        network: A `Network`, its file, or the name of a shipped one.
        folder: The folder to write. Files that Spikeloom did not write are never replaced.
        flow: "librelane" or "tiny-tapeout".
        architecture: How the hardware computes.
        liberty: The Liberty files of the cells and of any SRAM macros, or their folder. Without
            macros, and always for Tiny Tapeout, the weights are constants in the logic.
        lef: For LibreLane, the macros' LEF files. The default is those beside their Liberty files.
        macro_pins: What the pins of the macros are for, as for `read_process`.
        name: The prefix of the modules' and files' names, as for `export_verilog`.
        mhz: The clock that the flow is to meet.

    Returns:
        The project's files and its estimated size.

    Raises:
        InputError: If an argument or a file cannot be used, or the design is too large for Tiny
            Tapeout.
        MissingToolError: If Yosys is not installed.
        ToolError: If Yosys fails.
    """
    limits.one_of("the flow", flow, FLOWS)
    check_prefix(name)
    _check_clock(mhz)
    network = as_network(network)
    process = generic_process() if liberty is None else read_process(liberty, macro_pins)
    if lef is not None and not (flow == "librelane" and process.macros):
        raise InputError(f"{option('lef')} is only for the SRAM macros of LibreLane. Leave it out.")
    output = OutputFolder(Path(folder), "manifest.json", ("spikeloom_chip",))
    output.check([])
    with working(f"Preparing a project for {flow}"):
        if flow == "librelane":
            from .chip.librelane import project

            suited, layouts = process.suited(architecture), _macro_layouts(process, lef)
            made = project(network, suited, process, layouts, name=name, mhz=mhz)
        else:
            from .chip.tapeout.project import project as tapeout

            made = tapeout(network, architecture, process, name=name, mhz=mhz)
    facts = {key: x for key, x in made.facts.items() if key != "spikeloom_manifest"}
    output.write(made.files, {"spikeloom_chip": flow} | facts | made.figures)
    return ChipProject(
        made.top, [*made.files, output.record], made.figures, [*made.notes, _UNTRIED]
    )


def _macro_layouts(process: Process, lef: Files | None) -> Layouts | None:
    """A kit keeps them beside the Liberty files, or in a folder `lef` beside theirs."""
    if lef is None and process.macros:
        folders = dict.fromkeys(
            x for path in process.paths for x in (path.parent, path.parent / "../lef")
        )
        lef = [
            x
            for folder in folders
            for macro in process.macros
            for x in sorted(folder.glob(f"{macro.cell.name}.lef*"))
        ]
    return read_layouts(lef) if lef else None
