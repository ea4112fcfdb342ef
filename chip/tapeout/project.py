"""The files of a project for Tiny Tapeout, and the tiles that it needs."""

import json
import math
from dataclasses import asdict
from typing import Any

import numpy as np

from ...core import Architecture, InputError, Network, Shape, lower
from ...core.options import option
from ...core.plan.memorymap import Image, MemoryMap
from ...rtl.ip.core import render
from ...rtl.naming import renamed
from ...sim import golden
from ...sim.hardware.recording import patience
from ...sim.trial import trial_inputs
from ...synth.cells.buffers import add_buffers
from ...synth.cells.mapping import map_to_cells, mapped_netlist
from ...synth.cells.models import models
from ...synth.cells.netlist import HIGH, Netlist
from ...synth.cells.process import Process
from ...synth.cells.wrappers import chip_sources
from ..project import Project
from .pins import PinCommand, PinLink, result_bytes, winner_bytes

FILL = 0.55  # The most of a project's area that its cells may take, so that the wires have room.
# The micrometres across and up of the sizes that can be ordered, by how a library's name starts.
_ACROSS_AND_UP = {
    "sky130": (
        {1: 161.0, 2: 334.88, 3: 508.76, 4: 682.64, 6: 1030.4, 8: 1378.16},
        (111.52, 225.76),
    ),
    "sg13g2": (
        {1: 202.08, 2: 419.52, 3: 636.96, 4: 854.4, 6: 1289.28, 8: 1724.16},
        (154.98, 313.74),
    ),
}
_SKY130_GATE = 3.7536  # The µm² of a gate equivalent, which is its two-input NAND.
_LEAST_UM2_A_BIT = 0.5  # Far less than a constant bit has ever taken.
_DENSITIES = np.array([[0.13, 0.2], [0.3, 0.02], [1.0, 0.0]])
_FILES = {
    "src/spikeloom_project.v": "project.v",
    "info.yaml": "info.yaml",
    "docs/info.md": "info.md",
    "driver/spikeloom_driver.py": "driver.py",
    "test/Makefile": "Makefile",
    "test/tb.v": "tb.v",
    "test/test.py": "test.py",
}


def tile_areas(kit: str) -> dict[str, float]:
    """The square micrometres of each size, the smallest first."""
    widths, (single, double) = _ACROSS_AND_UP[kit]
    return {"1x1": widths[1] * single} | {f"{n}x2": width * double for n, width in widths.items()}


def project(
    network: Network, architecture: Architecture | None, process: Process, *, name: str, mhz: float
) -> Project:
    shape, kit = lower(network, architecture), _kit(process)
    image, sizes = MemoryMap(shape).image(network), tile_areas(kit)
    _choose(_LEAST_UM2_A_BIT * _telling_bits(image), sizes, "over")
    sources = chip_sources(PinLink(shape), shape, process, image, resets_all=True)
    # Tiny Tapeout's flow gates no clocks unless it is told to.
    netlist = mapped_netlist(sources, process, map_to_cells(sources, process, clock_gating=False))
    area = _area(netlist, process)
    tiles = _choose(area, sizes, "about")
    design = {f"src/{path}": text for path, text in sources.files.items()}
    values = _values(network, shape) | {
        "top": f"tt_um_{name}",
        "kit": kit,
        "tiles": tiles,
        "hertz": round(mhz * 1e6),
        "sources": ["spikeloom_project.v", *sources.files],
    }
    files = design | {path: render(each, __package__, **values) for path, each in _FILES.items()}
    files["test/gates.v"] = netlist.verilog() + "\n" + models(netlist.cells, {})
    files["test/vectors.json"] = _vectors(network)
    files = {renamed(path, name): renamed(text, name) for path, text in files.items()}
    figures = {
        "process": kit,
        "tiles": tiles,
        "tile_count": math.prod(map(int, tiles.split("x"))),
        "cells_um2": area,
        "fill": area / sizes[tiles],
    }
    notes = ["Put your name in info.yaml, as its author."]
    if not process.paths:
        notes.append(
            f"The area is scaled from generic gates. {option('liberty')} gives a better one."
        )
    return Project(values["top"], files, {"name": name, "shape": asdict(shape)}, figures, notes)


def _kit(process: Process) -> str:
    if not process.paths:
        return "sky130"
    cell = next(iter(process.library.cells))
    if kit := next((kit for kit in _ACROSS_AND_UP if cell.startswith(kit)), None):
        return kit
    raise InputError(
        f"{process.paths[0]}: Tiny Tapeout's tiles are known only for SkyWater's and IHP's 130 nm "
        f"cells. Give one of those libraries, or leave {option('liberty')} out."
    )


def _telling_bits(image: Image) -> int:
    """Those that differ from most of their memory's."""
    ones = {region: sum(word.bit_count() for word in words) for region, words in image.items()}
    return sum(min(n, x.store.depth * x.store.width - n) for x, n in ones.items())


def _area(netlist: Netlist, process: Process) -> float:
    """With the buffers, and with the tie cell that the flow adds for each constant pin."""
    add_buffers(netlist, process.library)
    ties = [cell.area for cell in process.library.cells.values() if len(cell.pins) == 1]
    tied = sum(map(len, netlist.sinks()[: HIGH + 1])) * min(ties, default=0)
    return (netlist.area() + tied) * (1 if process.paths else _SKY130_GATE)


def _choose(area: float, sizes: dict[str, float], roughly: str) -> str:
    if tiles := next((tiles for tiles, room in sizes.items() if area <= FILL * room), None):
        return tiles
    raise InputError(
        f"this design takes {roughly} {area:,.0f} µm² of cells, and Tiny Tapeout's largest size "
        f"has room for {FILL * max(sizes.values()):,.0f}. Use fewer inputs, neurons or "
        f"{option('weight_bits')}, or {option('flow', 'librelane')}."
    )


def _values(network: Network, shape: Shape) -> dict[str, Any]:
    """What the templates say of the network. None of it is a user's text."""
    return {
        "layers": "-".join(map(str, network.sizes)),
        "inputs": shape.inputs,
        "input_type": network.input_type,
        "step_bytes": -(-shape.step_bits // 8),
        "outputs": shape.outputs,
        "score_bits": shape.score_bits,
        "heads": len(shape.readout.heads),
        "winner_bytes": winner_bytes(shape),
        "result_bytes": result_bytes(shape),
        "every_step": shape.readout.every_step,
        "max_steps": None if network.is_endless else network.max_steps,
        "readout": network.readout,
        "commands": PinCommand,
        "patience": patience(shape),
    }


def _vectors(network: Network) -> str:
    inputs = trial_inputs(network, _DENSITIES[:, : network.max_steps])
    expected = golden.evaluate(network, inputs)
    samples = [
        {
            "steps": steps.astype(int).tolist(),
            "winners": winners.reshape(-1, winners.shape[-1]).tolist(),
            "scores": scores.reshape(-1, scores.shape[-1]).tolist(),
        }
        for steps, winners, scores in zip(
            inputs, expected.predictions, expected.scores, strict=True
        )
    ]
    return "[\n" + ",\n".join(map(json.dumps, samples)) + "\n]\n"
