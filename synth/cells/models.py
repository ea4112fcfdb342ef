"""What cells and macros do, as Verilog for a simulator. There are no delays.

A cell's comes from its library's functions. A macro's follows the roles of its pins, and is not its
maker's model.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping

from ...core import ToolError
from .library import LibraryCell
from .macros import Macro

Naming = Callable[[str], str]  # From a pin, or a name inside a cell, to the Verilog for it.


def behaviour(cell: LibraryCell, macro: Macro | None, name: Naming) -> Iterator[str]:
    """The statements that drive a cell's outputs. What it stores starts unknown."""
    if macro:
        yield from _macro(macro, name)
        return
    if gate := cell.gate:
        clock, latch = name(gate["clock"]), name("latched")
        enables = " | ".join(name(gate[role]) for role in ("enable", "test") if role in gate)
        yield f"reg {latch};"
        yield f"always @* if (!{clock}) {latch} = {enables};"
        yield f"assign {name(gate['out'])} = {clock} & {latch};"
        return
    if stored := cell.storage:
        state, *inverted = map(name, stored.states)
        forced = [(x.verilog(name), n) for n, x in enumerate((stored.clear, stored.preset)) if x]
        edges = [stored.clock.verilog(name), *(when for when, _ in forced)]
        # A pin that is tied off has no edge.
        events = " or ".join(f"posedge {edge}" for edge in edges if "1'b" not in edge)
        first = "".join(f"if ({when}) {state} <= 1'b{level}; else " for when, level in forced)
        yield f"reg {state};"
        yield from (f"wire {each} = ~{state};" for each in inverted)
        yield f"always @({events}) {first}{state} <= {stored.next_state.verilog(name)};"
    known = {*cell.pins, *(stored.states if stored else ())}
    for pin, each in cell.pins.items():
        if each.is_output and not (each.function and each.function.pins <= known):
            raise ToolError(f"the library does not say what {cell.name} does at its pin {pin}")
        if each.is_output and each.function:
            yield f"assign {name(pin)} = {each.function.verilog(name)};"


def _macro(macro: Macro, name: Naming) -> Iterator[str]:
    def port(role: str) -> str:
        return f"{{{', '.join(map(name, macro.cell.ports[macro.port(role)][::-1]))}}}"

    def happens(access: str) -> str:
        levels = macro.levels(access).items()
        return " && ".join(f"{'!' * (not high)}{name(pin)}" for pin, high in levels)

    words, word, clock = name("words"), name("word"), name(macro.cell.ports[macro.port("clock")][0])
    yield f"reg [{macro.width - 1}:0] {words} [0:{(1 << macro.address_bits) - 1}];"
    yield f"reg [{macro.width - 1}:0] {word};"
    yield f"always @(posedge {clock}) begin"
    yield f"  if ({happens('write')}) {words}[{port('address')}] <= {port('data')};"
    yield f"  if ({happens('read')}) {word} <= {words}[{port('address')}];"
    yield "end"
    yield f"assign {port('output')} = {word};"


def header(cell: LibraryCell) -> str:
    ports = []
    for port, pins in cell.ports.items():
        bits = [pin[len(port) + 1 : -1] for pin in pins]
        direction = "output" if cell.pins[pins[0]].is_output else "input"
        ports.append(f"  {direction} wire {f'[{bits[-1]}:{bits[0]}] ' * bool(bits[0])}{port}")
    return f"module {cell.name} (\n" + ",\n".join(ports) + "\n);\n"


def models(cells: Iterable[LibraryCell], macros: Mapping[str, Macro]) -> str:
    """A module for each of the `cells`."""
    return "".join(
        header(cell)
        + "".join(f"  {line}\n" for line in behaviour(cell, macros.get(cell.name), str))
        + "endmodule\n\n"
        for cell in cells
    )


def black_boxes(macros: Mapping[str, Macro]) -> str:
    return "".join(f"(* blackbox *)\n{header(each.cell)}endmodule\n\n" for each in macros.values())
