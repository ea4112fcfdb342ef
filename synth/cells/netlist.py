"""A flat netlist of cells and macros, from Yosys's and back to Verilog."""

import json
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any

from ...core import ToolError
from ..blocks import block_of
from .library import LibraryCell
from .macros import Macro

LOW, HIGH = 0, 1  # The two nets that are constant.
Terminal = tuple["Placed", str]  # An instance and one of its pins.


@dataclass(eq=False)
class Placed:
    """An instance of a cell."""

    cell: LibraryCell
    path: str  # Its name, after those of the instances around it.
    block: str
    nets: dict[str, int]  # By pin. Every pin has one.
    x: float = 0.0  # Its middle, in micrometres, once it has been placed.
    y: float = 0.0


@dataclass(eq=False)
class Netlist:
    top: str
    inputs: dict[str, list[int]]  # The nets of each port, the lowest bit first.
    outputs: dict[str, list[int]]
    instances: list[Placed]
    macros: Mapping[str, Macro]
    size: int  # The number of nets.

    @property
    def cells(self) -> list[LibraryCell]:
        """Each kind that it uses."""
        return list(dict.fromkeys(each.cell for each in self.instances))

    @property
    def macro_counts(self) -> dict[str, int]:
        """Without ideal ones."""
        real = {name for name, macro in self.macros.items() if not macro.is_ideal}
        return dict(
            sorted(Counter(x.cell.name for x in self.instances if x.cell.name in real).items())
        )

    def area(self, *, of_macros: bool = False) -> float:
        """In square micrometres."""
        return sum(x.cell.area for x in self.instances if x.cell.is_memory == of_macros)

    def sinks(self) -> list[list[Terminal]]:
        """The input pins on each net."""
        found: list[list[Terminal]] = [[] for _ in range(self.size)]
        for each in self.instances:
            for pin, net in each.nets.items():
                if not each.cell.pins[pin].is_output:
                    found[net].append((each, pin))
        return found

    def clocks(self) -> set[int]:
        """The clock's net, and all that it reaches through buffers and clock gates."""
        sinks, waiting, found = self.sinks(), list(self.inputs["clk"]), set()
        while waiting:
            found.add(net := waiting.pop())
            for each, pin in sinks[net]:
                if each.cell.is_buffer or each.cell.gate.get("clock") == pin:
                    waiting += [n for p, n in each.nets.items() if each.cell.pins[p].is_output]
        return found

    def names(self) -> Iterator[str]:
        """A plain Verilog name for each instance, which starts with where it came from."""
        for number, each in enumerate(self.instances):
            yield re.sub(r"\W+", "_", f"{each.path.rpartition('.')[0]}_u{number}").lstrip("_")

    def verilog(self) -> str:
        lines = [*self.opening(self.top)]
        for each, name in zip(self.instances, self.names(), strict=True):
            ports = each.cell.ports.items()
            wired = (f".{port}({joined([each.nets[x] for x in pins])})" for port, pins in ports)
            lines.append(f"  {each.cell.name} {name} ({', '.join(wired)});")
        return "\n".join([*lines, "endmodule", ""])

    def opening(self, module: str, *further_ports: str) -> Iterator[str]:
        """A module's ports and wires, and what joins the two."""
        ports = [
            f"{direction} {f'[{len(nets) - 1}:0] ' * (len(nets) > 1)}{name}"
            for direction, each in (("input", self.inputs), ("output", self.outputs))
            for name, nets in each.items()
        ]
        yield f"module {module} (\n  " + ",\n  ".join([*ports, *further_ports]) + "\n);"
        yield from (f"  wire {wire(net)};" for net in range(HIGH + 1, self.size))
        for name, nets in (self.inputs | self.outputs).items():
            for bit, net in enumerate(nets):
                ends = wire(net), f"{name}[{bit}]" if len(nets) > 1 else name
                yield "  assign {} = {};".format(*ends[:: 1 if name in self.inputs else -1])


def wire(net: int) -> str:
    return f"n{net}" if net > HIGH else f"1'b{net}"


def joined(nets: list[int]) -> str:
    return f"{{{', '.join(map(wire, nets[::-1]))}}}" if len(nets) > 1 else wire(nets[0])


def _by_number(name: str) -> str:
    """A key by which tile2 comes before tile10."""
    return re.sub(r"\d+", lambda found: found[0].zfill(9), name)


def read_netlist(
    path: Path, top: str, cells: Mapping[str, LibraryCell], macros: Mapping[str, Macro]
) -> Netlist:
    """Flatten the JSON that Yosys wrote. Bits that it left undefined are low."""
    modules = json.loads(path.read_text("utf-8"))["modules"]
    known = {**cells, **{name: macro.cell for name, macro in macros.items()}}
    fresh, instances = count(HIGH + 1), list[Placed]()
    same: dict[int, int] = {}  # From a net to a lower one that a module joins it with.

    def root(net: int) -> int:
        while net in same:
            net = same[net]
        return net

    def visit(name: str, prefix: str, block: str, outside: dict[str, list[int]]) -> Any:
        module, block = modules[name], block_of(name, block)
        own: dict[Any, int] = {"0": LOW, "1": HIGH, "x": LOW, "z": LOW}

        def nets(bits: list[Any]) -> list[int]:
            return [own[x] if x in own else own.setdefault(x, next(fresh)) for x in bits]

        for port, outer in outside.items():
            for bit, net in zip(module["ports"][port]["bits"], outer, strict=False):
                low, high = sorted((root(own.setdefault(bit, net)), root(net)))
                if low != high:
                    same[high] = low
        for label, cell in sorted(module["cells"].items(), key=lambda x: _by_number(x[0])):
            kind, wired = cell["type"], {x: nets(bits) for x, bits in cell["connections"].items()}
            if kind in known:
                pins = {
                    pin: wired[port][bit] if wired.get(port) else next(fresh)
                    for port, each in known[kind].ports.items()
                    for bit, pin in enumerate(each)
                }
                own_name = "cell" if cell["hide_name"] else label
                instances.append(Placed(known[kind], prefix + own_name, block, pins))
            elif kind in modules:
                visit(kind, f"{prefix}{label}.", block, wired)
            elif kind != "$scopeinfo":
                raise ToolError(f"the library has no cell for {kind}\nThe log is in {path.parent}")
        return nets

    nets = visit(top, "", "control", {})
    numbers = {LOW: LOW, HIGH: HIGH}

    def final(net: int) -> int:
        return numbers.setdefault(root(net), len(numbers))

    def ports(direction: str) -> dict[str, list[int]]:
        chosen = (
            (name, x) for name, x in modules[top]["ports"].items() if x["direction"] == direction
        )
        return {name: list(map(final, nets(x["bits"]))) for name, x in chosen}

    inputs, outputs = ports("input"), ports("output")
    for each in instances:
        each.nets = {pin: final(net) for pin, net in each.nets.items()}
    return Netlist(top, inputs, outputs, instances, macros, len(numbers))
