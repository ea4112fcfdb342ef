"""Where Coriolis places a netlist's cells, and how much wire that takes."""

import json
import math
import sys
from importlib import metadata, resources
from pathlib import Path

import numpy as np

from ...core import InputError
from ...core.system.cache import cached_folder
from ...core.system.process import require_package, run_logged
from .die import Die, plan_die
from .lef import Layouts
from .library import Values
from .netlist import HIGH, LOW, Netlist

DENSITY = 0.6  # The share of the room beside the macros that cells fill.
_MOST_PINS = 200  # A net with more, such as the clock, goes everywhere and pulls nothing.


def check_placeable(layouts: Layouts) -> None:
    require_package("coriolis", "layout")
    if not (layouts.site and layouts.picofarads):
        lacking = "the wires' capacitance" if layouts.site else "a site for cells"
        raise InputError(
            f"{layouts.paths[0].parent}: no LEF file gives {lacking}. Give the technology's and "
            "the cells' files too."
        )


def place(netlist: Netlist, layouts: Layouts) -> Die:
    """Give every instance its `x` and `y`. We set the macros down, and Coriolis the cells."""
    die, problem = pose(netlist, layouts)
    take_places(netlist, layouts, _coriolis(problem))
    return die


def pose(netlist: Netlist, layouts: Layouts) -> tuple[Die, str]:
    """The die, and the problem that `etesian.py` reads."""
    layouts.check(netlist.cells)
    assert layouts.site
    (site, row), outlines = layouts.site, layouts.outlines
    macros = [each for each in netlist.instances if each.cell.is_memory]
    sizes = [(outlines[x.cell.name].width, outlines[x.cell.name].height) for x in macros]
    die = plan_die(sizes, max(netlist.area(), 100 * row * row) / DENSITY)
    corners = {
        macro: (round(x / site), round(y / row))
        for macro, (x, y) in zip(macros, die.corners, strict=True)
    }
    kinds = {}
    for cell in netlist.cells:
        outline = outlines[cell.name]
        pins = [outline.pins.get(pin, (outline.width / 2, outline.height / 2)) for pin in cell.pins]
        size = math.ceil(outline.width / site - 1e-6), math.ceil(outline.height / row - 1e-6)
        kinds[cell.name] = *size, [(x / site, y / row) for x, y in pins]
    pulling = {net for net, pins in enumerate(netlist.sinks()) if 0 < len(pins) <= _MOST_PINS}
    pulling -= {LOW, HIGH}
    instances = []
    for each in netlist.instances:
        nets = enumerate(each.nets[pin] for pin in each.cell.pins)
        instances.append((each.cell.name, [x for x in nets if x[1] in pulling], corners.get(each)))
    size = math.ceil(die.width / site), math.ceil(die.height / row)
    return die, json.dumps({"die": size, "kinds": kinds, "instances": instances})


def take_places(netlist: Netlist, layouts: Layouts, folder: Path) -> None:
    assert layouts.site
    places = json.loads((folder / "places.json").read_bytes())
    for each, (x, y) in zip(netlist.instances, places, strict=True):
        each.x, each.y = x * layouts.site[0], y * layouts.site[1]


def _coriolis(problem: str) -> Path:
    def make(folder: Path) -> None:
        command = [sys.executable, "-P", "etesian.py"]
        run_logged(command, folder=folder, log=folder / "coriolis.log", name="Coriolis")

    program = (resources.files(__package__) / "etesian.py").read_text("utf-8")
    sources = {"etesian.py": program, "problem.json": problem}
    return cached_folder("coriolis", sources, metadata.version("coriolis-eda"), make)


def wire_lengths(netlist: Netlist, layouts: Layouts) -> Values:
    """An estimate for each net in micrometres, from the box around its pins.

    Two or three pins need half of the box's perimeter. The shortest tree through n pins that are
    spread over an area A is about 0.76 √(nA) + 0.71 √A long (Caldwell et al., 1999).
    """
    nets, points = [], []
    for each in netlist.instances:
        outline = layouts.outlines[each.cell.name]
        middle = outline.width / 2, outline.height / 2
        for pin, net in each.nets.items():  # A cell may be mirrored, but it is small.
            x, y = outline.pins.get(pin, middle) if each.cell.is_memory else middle
            nets.append(net)
            points.append((each.x + x - middle[0], each.y + y - middle[1]))
    low, high = np.full((netlist.size, 2), np.inf), np.full((netlist.size, 2), -np.inf)
    np.minimum.at(low, nets, points)
    np.maximum.at(high, nets, points)
    sides, pins = (high - low).clip(min=0), np.bincount(nets, minlength=netlist.size)
    tree = (0.76 * np.sqrt(pins) + 0.71) * np.sqrt(sides.prod(axis=1))
    lengths = np.maximum(sides.sum(axis=1), tree * (pins > 3))
    lengths[: HIGH + 1] = 0
    return np.asarray(lengths)
