"""Our energy arithmetic on OpenSTA's example `gcd`, with that example's own wires and activity."""

import gzip
import re
from collections import defaultdict
from itertools import pairwise
from pathlib import Path

import numpy as np

from spikeloom.synth.cells.library import Values
from spikeloom.synth.cells.netlist import Netlist, read_netlist
from spikeloom.synth.cells.power import KINDS, Toggles, energy
from spikeloom.synth.cells.process import read_process
from spikeloom.synth.flow import yosys

# What OpenSTA reports for it from the same VCD file, in microwatts.
OPENSTA = {"switching": 318.0, "internal": 453.0, "leakage": 0.00099, "total": 771.0}


def microwatts(folder: Path) -> dict[str, float]:
    """By the keys of `OPENSTA`. `folder` has the example's files, gzipped."""

    def text(ending: str) -> str:
        return gzip.decompress((folder / f"gcd_sky130hd.{ending}.gz").read_bytes()).decode()

    library = read_process(folder / "sky130hd_tt.lib.gz").library
    logic = re.sub(r"\w+__tapvpwrvgnd\w+ \w+ \(\);", "", text("v"))  # Taps have no pins or tables.
    mapped = yosys({"gcd.v": logic}, "read_verilog gcd.v; write_json gcd.json")
    netlist = read_netlist(mapped / "gcd.json", "gcd", library.cells, {})
    toggles = _activity(text("vcd"), netlist)
    blocks = energy(netlist, toggles, library.volts, _wires(text("spef"), netlist)).values()
    found = {kind: sum(x[kind] for x in blocks) / (1e6 * toggles.seconds) for kind in KINDS}
    return {
        "switching": found["switching"] + found["clock_switching"],
        "internal": found["internal"] + found["clock_internal"],
        "leakage": found["leakage"],
        "total": sum(found.values()),
    }


def _activity(vcd: str, netlist: Netlist) -> Toggles:
    """A change from or to an unknown level counts as half of one, as it does in OpenSTA."""
    head, body = vcd.split("$enddefinitions")
    instances, codes = {each.path: each for each in netlist.instances}, dict[int, str]()
    for scope in head.split("$scope module ")[1:]:
        if each := instances.get(scope.split()[0]):
            pins = re.findall(r"\$var wire 1 (\S+) (\w+)", scope)
            codes |= {each.nets[pin]: code for code, pin in pins if pin in each.nets}
    levels, picoseconds = defaultdict(list), 0
    for line in filter(None, body.splitlines()):
        if line[0] == "#":
            picoseconds = int(line[1:])
        elif line[0] in "01xz":
            levels[line[1:]].append((picoseconds, line[0]))
    changes, high = np.zeros(netlist.size), np.zeros(netlist.size)
    for net, code in codes.items():
        for (start, old), (end, new) in pairwise(
            [*levels[code], (picoseconds, levels[code][-1][1])]
        ):
            changes[net] += (old != new) * (1 if {old, new} == {"0", "1"} else 0.5)
            high[net] += (old == "1") * (end - start) / picoseconds
    return Toggles(changes, high, picoseconds * 1e-12)


def _wires(spef: str, netlist: Netlist) -> Values:
    """Each net's whole capacitance, which the file has in picofarads."""
    names = dict(re.findall(r"(?m)^(\*\d+) (\S+)$", spef))
    instances = {each.path: each for each in netlist.instances}
    wires = np.zeros(netlist.size)
    for net in spef.split("*D_NET ")[1:]:
        instance, pin = re.findall(r"\*I (\*\d+):(\w+)", net)[0]
        wires[instances[names[instance]].nets[pin]] = float(net.split()[1])
    return wires
