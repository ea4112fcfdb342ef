"""Yosys and nextpnr for FPGAs. Every result is cached, beside its logs."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from ..core import ToolError
from ..core.cache import cached_folder
from .tools import find_tool

NETLIST = "netlist.json"

SYNTHESIS = {
    "ecp5": "synth_ecp5",
    "ice40": "synth_ice40 -spram",
    "xilinx": "synth_xilinx -family xc7 -noiopad -noclkbuf",
}

# A weight memory that no RAM has taken by this point would become flip-flops. That is right only
# for a tiny one.
_UNMAPPED = "t:$mem_v2 c:*words %i r:SIZE>=128 r:SIZE>=32 r:WIDTH>=8 %i %u %i"


@dataclass(frozen=True)
class Device:
    name: str
    family: str
    options: str  # nextpnr's, for this part.
    luts: int
    block_rams: int
    single_port_rams: int = 0


# The static placer keeps a tile closer to its block RAM than the default one does.
LFE5U_85F = Device(
    "LFE5U-85F, speed grade 6", "ecp5", "--85k --speed 6 --placer static", 83_640, 208
)
ICE40UP5K = Device("iCE40UP5K", "ice40", "--up5k", 5280, 30, 4)


@dataclass(frozen=True)
class Fit:
    resources: dict[str, tuple[int, int]]  # Used and available, by nextpnr's cell type.
    mhz: float  # The slowest clock's limit.
    folder: Path


def yosys(files: Mapping[str, str], script: str) -> Path:
    """Run `script` beside `files`. Returns the folder with its outputs."""
    tool = find_tool("yosys")
    try:
        return cached_folder(
            "yosys",
            {**files, "script.ys": script},
            tool.version,
            lambda folder: tool.run("script.ys", folder=folder),
        )
    except ToolError as error:
        if "selection is not empty" not in str(error):
            raise
        log = str(error).splitlines()[-1]
        raise ToolError(
            f"weights landed in logic instead of RAM; check that the target has RAM that Yosys "
            f"can infer. The log ends with the memories.\n{log}"
        ) from None


def mapping(family: str, top: str, options: str = "") -> str:
    """The script that maps a design to `family`, and stops if weights miss the RAM."""
    command = f"{SYNTHESIS[family]} {options} -top {top}"
    return (
        f"{command} -run :map_ffram\nselect -assert-none {_UNMAPPED}\n{command} -run map_ffram:\n"
    )


def synthesise(files: Mapping[str, str], top: str, family: str, *, before: str = "") -> Path:
    """The folder with the flat netlist of the .v and .il `files`. `before` is Yosys commands."""
    reads = [f"read_verilog -defer {name}" for name in files if name.endswith(".v")]
    reads += [f"read_rtlil {name}" for name in files if name.endswith(".il")]
    script = "\n".join([*reads, before, mapping(family, top), f"write_json {NETLIST}", ""])
    return yosys(files, script)


def place_and_route(
    netlist: Path, device: Device, *options: str, mhz: float, files: Mapping[str, str] | None = None
) -> Fit:
    """Fit what `synthesise` made, aiming at `mhz`. A missed clock is reported, not raised."""
    tool = find_tool(f"nextpnr-{device.family}")
    arguments = [*device.options.split(), *options, "--freq", f"{mhz:g}", "--timing-allow-fail"]
    arguments += ["--json", NETLIST, "--report", "report.json"]

    def make(folder: Path) -> None:
        tool.run(*arguments, folder=folder)
        (folder / NETLIST).unlink()

    sources = {NETLIST: (netlist / NETLIST).read_text(), **(files or {})}
    folder = cached_folder("nextpnr", sources, (tool.version, arguments), make)
    report = json.loads((folder / "report.json").read_text())
    resources = {
        cell: (count["used"], count["available"])
        for cell, count in report["utilization"].items()
        if count["used"]
    }
    return Fit(resources, min(clock["achieved"] for clock in report["fmax"].values()), folder)
