"""From a design's Verilog to standard cells and macros, with Yosys."""

from pathlib import Path

from ..flow import yosys
from .models import black_boxes, models
from .netlist import Netlist, read_netlist
from .process import Process
from .wrappers import ChipSources

# Cells for power domains and probing, which a mapper must not take for ordinary gates.
_DONT_USE = "-dont_use *lpflow* -dont_use *probe*"

# Without their file names, equal memories are one module, and each module is mapped once. opt_hier
# then does what flattening would: it removes logic that only simulators read. Constants differ from
# memory to memory, and simplify the logic around them, so a design with those is flattened.
# Synchronous resets stay as logic (-nosdff), since clockgate passes over flip-flops that have one.
_SCRIPT = f"""
read_liberty -lib -ignore_miss_dir cells.lib
read_verilog -lib macros.v
read_verilog {{files}}
{{elaborate}}
opt -nosdff -hier
wreduce
alumacc
memory
opt -nosdff -full
techmap
opt -nosdff -hier
{{gate}}
dfflibmap -liberty cells.lib {_DONT_USE}
abc -liberty cells.lib {_DONT_USE} {{abc}}
opt_clean -purge
write_json blocks.json
splitnets
write_verilog -noattr -noexpr -simple-lhs netlist.v
"""
_BY_MODULE = "setparam -unset WEIGHTS -unset SUFFIX -unset FILE -unset PRELOAD\n{}\nproc"
# With real delays, ABC can also buffer and size gates; empty constraints switch that on. Constants
# are for the smallest chips, and are mapped for area, as LibreLane does by default.
_QUICK = "-constr abc.constr"
_SMALL = "-script +strash;dc2;dch;amap,-m;strash;dch;amap,-m"


def map_to_cells(sources: ChipSources, process: Process, *, clock_gating: bool = True) -> Path:
    """The folder with the netlist, as `netlist.v` and `blocks.json`.

    Every enable that four or more flip-flops share becomes a clock gate, if the library has one.
    """
    gating = ""
    if clock_gating and (cell := process.library.clock_gate):
        pins = ":".join(cell.gate[role] for role in ("enable", "clock", "out"))
        tied = f"-tie_lo {cell.gate['test']}" if "test" in cell.gate else ""
        gating = f"clockgate -pos {cell.name} {pins} {tied} -min_net_size 4"
    hierarchy = f"hierarchy -check -top {sources.top}"
    script = _SCRIPT.format(
        files=" ".join(sources.files),
        elaborate=f"{hierarchy}\nproc\nflatten"
        if sources.is_constant
        else _BY_MODULE.format(hierarchy),
        gate=gating,
        abc=_SMALL if sources.is_constant else _QUICK * ("cell_rise" in process.text),
    )
    extra = {"macros.v": black_boxes(sources.macros), "cells.lib": process.text, "abc.constr": ""}
    extra["srams.v"] = models((each.cell for each in sources.macros.values()), sources.macros)
    return yosys(sources.files | extra, script)


def mapped_netlist(sources: ChipSources, process: Process, folder: Path) -> Netlist:
    return read_netlist(folder / "blocks.json", sources.top, process.library.cells, sources.macros)
