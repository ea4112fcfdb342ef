"""How the estimated length of the wires compares with what Coriolis's router lays."""

import json
import re
import sys
import time
from pathlib import Path

from spikeloom.core import Network, lower
from spikeloom.core.plan.memorymap import MemoryMap
from spikeloom.core.system.process import run_logged
from spikeloom.rtl.accelerator import Accelerator
from spikeloom.synth.cells import placement
from spikeloom.synth.cells.buffers import add_buffers
from spikeloom.synth.cells.lef import read_layouts
from spikeloom.synth.cells.mapping import map_to_cells, mapped_netlist
from spikeloom.synth.cells.process import read_process
from spikeloom.synth.cells.wrappers import chip_sources

from ..reproduce.measure import Figures


def routed(network: Network, kit: Path, folder: Path) -> Figures:
    """Its weights are constants, since a macro's box has no blockages to route around."""
    process, layouts, shape = read_process(kit), read_layouts(kit), lower(network)
    assert layouts.site
    sources = chip_sources(Accelerator(shape), shape, process, MemoryMap(shape).image(network))
    netlist = mapped_netlist(sources, process, map_to_cells(sources, process))
    add_buffers(netlist, process.library)
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "problem.json").write_text(placement.pose(netlist, layouts)[1])
    started, program = time.perf_counter(), Path(__file__).with_name("katana.py")
    run_logged([sys.executable, "-P", program], folder=folder, log=folder / "katana.log")
    placement.take_places(netlist, layouts, folder)
    lengths = json.loads((folder / "routed.json").read_bytes())
    log = (folder / "katana.log").read_text("utf-8")
    laid, left = re.findall(r"Segment Completion Ratio.*\[(\d+)\+(\d+)\]", log)[-1]
    return {
        "cells": len(netlist.instances),
        "segments": int(laid) + int(left),
        "unrouted": int(left),
        "routed_mm": sum(a * b for a, b in zip(lengths, layouts.site, strict=True)) / 1000,
        "estimated_mm": float(placement.wire_lengths(netlist, layouts).sum()) / 1000,
        "seconds": round(time.perf_counter() - started),
    }
