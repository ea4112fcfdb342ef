"""A project for LibreLane: the Verilog, its macros, the constraints and the configuration."""

import json
import re
from collections.abc import Iterator, Mapping
from itertools import combinations
from typing import Any

from ..core import Architecture, InputError, Network, ToolError, lower
from ..core.options import option
from ..core.plan.memorymap import MemoryMap
from ..rtl.accelerator import Accelerator
from ..rtl.bundle import MANIFEST
from ..rtl.ip.core import render
from ..rtl.naming import renamed
from ..sim.testbench import verilog_files
from ..synth.cells.die import HALO, plan_die
from ..synth.cells.lef import Layouts, Outline
from ..synth.cells.mapping import map_to_cells, mapped_netlist
from ..synth.cells.models import black_boxes, models
from ..synth.cells.process import Process
from ..synth.cells.wrappers import ChipSources, chip_sources
from ..synth.flow import yosys
from .project import Project

_FILL = 0.4  # The share of the room beside the macros that our cells take. The flow adds more.
_MICRONS_A_PIN = 2  # Along the die's edge.
_MARGIN = 30  # Micrometres between that edge and the core.
# The open kits, by how their libraries' names start, and where each keeps its macros' layouts.
_KITS = {"sg13g2": "ihp-sg13g2", "sky130": "sky130A", "gf180mcu": "gf180mcuD"}
_GDS = {
    "RM_IHPSG13": "pdk_dir::libs.ref/sg13g2_sram/gds",
    "sky130_sram": "pdk_dir::libs.ref/sky130_sram_macros/gds",
    "gf180mcu_fd_ip_sram": "pdk_dir::libs.ref/gf180mcu_fd_ip_sram/gds",
}


def project(
    network: Network,
    architecture: Architecture,
    process: Process,
    layouts: Layouts | None,
    *,
    name: str,
    mhz: float,
) -> Project:
    """Without macros, the weights are constants."""
    shape = lower(network, architecture)
    if process.macros and not layouts:
        raise InputError(
            f"the macros' outlines are needed too. Name their files with {option('lef')}."
        )
    image = None if process.macros else MemoryMap(shape).image(network)
    sources = chip_sources(Accelerator(shape), shape, process, image)
    design = {renamed(path, name): renamed(text, name) for path, text in sources.files.items()}
    files = verilog_files(network, architecture, name=name)
    facts = json.loads(files.pop(MANIFEST))
    files = {path: x for path, x in files.items() if not path.endswith((".sdc", ".core"))} | design
    files["constraints.sdc"] = render("librelane.sdc", __package__)
    config: dict[str, Any] = {
        "meta": {"version": 2, "flow": "Classic"},
        **({"PDK": kit} if (kit := _starting(process.library.name, _KITS)) else {}),
        "DESIGN_NAME": renamed(sources.top, name),
        "VERILOG_FILES": [f"dir::{path}" for path in design],
        "CLOCK_PORT": "clk",
        "CLOCK_PERIOD": round(1000 / mhz, 3),
        "PNR_SDC_FILE": "dir::constraints.sdc",
        "SIGNOFF_SDC_FILE": "dir::constraints.sdc",
        "SYNTH_CLOCKGATE_MIN_WIDTH": 4,
        "FP_CORE_UTIL": round(100 * _FILL),
    }
    if process.paths and (gate := process.library.clock_gate):
        pins = (gate.gate[role] for role in ("enable", "clock", "out"))
        config["SYNTH_CLOCKGATE_POSEDGE_ICG"] = "/".join([gate.name, *pins])
    figures: dict[str, Any] = {"weights": "constants" if image else "loaded at run time"}
    notes = ["No SRAM macro was named, so the weights are constants in the logic."] * bool(image)
    outlines = layouts.outlines if layouts else {}
    if sources.macros and layouts:
        layouts.check(each.cell for each in sources.macros.values())
        plain = chip_sources(Accelerator(shape), shape, process, plain=True)
        netlist = mapped_netlist(plain, process, map_to_cells(plain, process))
        placed = {x.path: x.cell.name for x in netlist.instances if x.cell.is_memory}
        pin_count = sum(map(len, (netlist.inputs | netlist.outputs).values()))
        room = max(netlist.area() / _FILL, (_MICRONS_A_PIN * pin_count / 4) ** 2)
        config |= _floorplan(placed, outlines, room)
        files |= _macro_files(sources, process, outlines)
        figures |= {"macros": netlist.macro_counts, "logic_mm2": netlist.area() / 1e6}
        figures["die_um"] = config["DIE_AREA"][2:]
        unknown = [macro for macro in sources.macros if not _starting(macro, _GDS)]
        notes += [f"Copy the layout of {macro} to macros/{macro}.gds." for macro in unknown]
    files["config.json"] = json.dumps(config, indent=2) + "\n"
    check(files, outlines)
    return Project(config["DESIGN_NAME"], files, facts, figures, notes)


def _starting(name: str, table: Mapping[str, str]) -> str | None:
    return next((value for start, value in table.items() if name.startswith(start)), None)


def _floorplan(
    placed: dict[str, str], outlines: Mapping[str, Outline], room: float
) -> dict[str, Any]:
    """`placed` has the macro of each instance."""
    die = plan_die([(outlines[x].width, outlines[x].height) for x in placed.values()], room)
    macros: dict[str, Any] = {
        macro: {
            "gds": [f"{_starting(macro, _GDS) or 'dir::macros'}/{macro}.gds"],
            "lef": [f"dir::macros/{macro}.lef"],
            "vh": [f"dir::macros/{macro}.vh"],
            "lib": {"*": [f"dir::macros/{macro}.lib"]},
            "instances": {},
        }
        for macro in placed.values()
    }
    supplies = []
    for (path, macro), corner in zip(placed.items(), die.corners, strict=True):
        where = {"location": [x + _MARGIN for x in corner], "orientation": "N"}
        macros[macro]["instances"][path] = where
        power, ground = outlines[macro].supplies["POWER"], outlines[macro].supplies["GROUND"]
        supplies += [f"^{path}$ VPWR VGND {high} {low}" for high in power for low in ground]
    return {
        "FP_SIZING": "absolute",
        "DIE_AREA": [0, 0, die.width + 2 * _MARGIN, die.height + 2 * _MARGIN],
        "CORE_AREA": [_MARGIN, _MARGIN, die.width + _MARGIN, die.height + _MARGIN],
        "PL_TARGET_DENSITY_PCT": round(100 * _FILL) + 15,
        "VDD_NETS": ["VPWR"],
        "GND_NETS": ["VGND"],
        "MACROS": macros,
        "PDN_MACRO_CONNECTIONS": supplies,
    }


def _macro_files(
    sources: ChipSources, process: Process, outlines: Mapping[str, Outline]
) -> dict[str, str]:
    files = {"macros/models.v": models((x.cell for x in sources.macros.values()), sources.macros)}
    for name, macro in sources.macros.items():
        views = {"lib": process.macros[macro], "lef": outlines[name].text}
        views["vh"] = black_boxes({name: macro})
        files |= {f"macros/{name}.{kind}": text for kind, text in views.items()}
    return files


def check(files: Mapping[str, str], outlines: Mapping[str, Outline]) -> None:
    """Hold a project's configuration against its Verilog, which LibreLane's loader does not do."""
    if problem := next(_problems(files, outlines), None):
        raise ToolError(f"the project for LibreLane is wrong: {problem}")


def _problems(files: Mapping[str, str], outlines: Mapping[str, Outline]) -> Iterator[str]:
    config = json.loads(files["config.json"])
    macros, top = config.get("MACROS", {}), config["DESIGN_NAME"]
    named = re.findall(r'"dir::([^"]+)"', files["config.json"])
    if lacking := [path for path in named if path not in files and not path.endswith(".gds")]:
        yield f"it has no file {lacking[0]}"
    boxes = [path for path in named if path.endswith(".vh")]
    design = [path.removeprefix("dir::") for path in config["VERILOG_FILES"]]
    script = (
        f"read_verilog {' '.join(boxes + design)}\nhierarchy -check -top {top}\nflatten\n"
        f"tee -q -o inputs.txt select -list {top}/i:*\n"
    )
    for macro in (path[len("macros/") : -len(".vh")] for path in boxes):
        script += f"tee -q -o {macro}.txt select -list {top}/t:{macro}\n"
    folder = yosys({path: files[path] for path in boxes + design}, script)

    def listed(name: str) -> set[str]:
        return {line.partition("/")[2] for line in (folder / name).read_text("utf-8").split()}

    if config["CLOCK_PORT"] not in listed("inputs.txt"):
        yield f"{top} has no input {config['CLOCK_PORT']} for its clock"
    taken = {}
    for macro, entry in macros.items():
        found = listed(f"{macro}.txt") if f"macros/{macro}.vh" in boxes else set()
        if odd := found ^ set(entry["instances"]):
            yield f"{min(odd)} is a {macro} in only one of the Verilog and the configuration"
        for path, where in entry["instances"].items():
            x, y = where["location"]
            taken[path] = x, y, x + outlines[macro].width, y + outlines[macro].height
    for path, (left, bottom, right, top_edge) in taken.items():
        core = config["CORE_AREA"]
        if left < core[0] or bottom < core[1] or right > core[2] or top_edge > core[3]:
            yield f"{path} does not lie within the core"
    for (one, a), (other, b) in combinations(taken.items(), 2):
        if max(a[0] - b[2], b[0] - a[2], a[1] - b[3], b[1] - a[3]) < HALO:
            yield f"{one} and {other} overlap, or leave no room between them"
