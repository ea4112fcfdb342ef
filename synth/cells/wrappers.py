"""A design as Verilog for a chip, with its memories made of macros, flip-flops or constants."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from ...core import LayerShape, Shape
from ...core.plan.memorymap import Image, Store, delay_stores, index_bits
from ...rtl.block import Block
from ...rtl.ip.core import render
from ...rtl.silicon import ChipLibrary
from ...rtl.verilog import WEIGHTS_FOLDER, design_files
from ..families import check_features
from .macros import Macro, MacroColumn
from .process import Process


@dataclass(frozen=True, eq=False)
class ChipSources:
    top: str
    files: dict[str, str]
    macros: dict[str, Macro]  # Those that the files place, by name.
    is_constant: bool


def chip_sources(
    top: Block,
    shape: Shape,
    process: Process,
    image: Image | None = None,
    *,
    plain: bool = False,
    resets_all: bool = False,
) -> ChipSources:
    """With an `image`, the weights are those constants. `resets_all` is `ChipLibrary`'s."""
    check_features(shape, "asic")
    used = ChipLibrary(resets_all=resets_all)
    files = design_files(top, plain=plain, library=used)
    # Constants leave no `spikeloom_sram` to make the two copies of.
    dual = {x: () if image else process.columns(*x, two_ports=True) for x in sorted(used.dual)}
    single = {size: process.columns(*size) for size in sorted(() if image else used.single)}
    single |= {size: columns for size, columns in dual.items() if columns}
    files["spikeloom_memories.v"] = render(
        "memories.v",
        __package__,
        single=single,
        dual=dual,
        image=image and _constants(shape, image),
        resets_all=resets_all,
        registers="register" in used.handwritten,
        wiring=_wiring,
        index_bits=index_bits,
    )
    macros = {x.macro.cell.name: x.macro for columns in single.values() for x in columns}
    return ChipSources(f"spikeloom_{top.kind}", files, macros, is_constant=bool(image))


def is_sram(store: Store, layer: LayerShape) -> bool:
    """Otherwise it is one word in a register."""
    if store in delay_stores(layer).values():
        return store.depth > 1
    return store.name.startswith("lane") or layer.parameters_in_ram


def _constants(shape: Shape, image: Image) -> dict[str, list[tuple[str, list[str]]]]:
    found: dict[str, list[tuple[str, list[str]]]] = {"sram": [], "register": []}
    for region, words in image.items():
        kind = "sram" if is_sram(region.store, shape.layers[region.layer]) else "register"
        spelt = [f"{region.store.width}'h{word:x}" for word in words]
        found[kind].append((f"{WEIGHTS_FOLDER}{region.name}.hex", spelt))
    return found


def _wiring(columns: Sequence[MacroColumn], depth: int, width: int) -> Iterator[str]:
    """The body of the module for one size of memory."""
    bits, low = index_bits(depth), 0
    for number, column in enumerate(columns):
        macro, name = column.macro, f"column{number}"
        taken, inner = min(macro.width, width - low), min(bits, macro.address_bits)
        bank = f"address[{bits - 1}:{inner}]"
        if column.banks > 1:
            yield f"reg [{bits - inner - 1}:0] {name}_bank;"
            yield f"always @(posedge clk) if (enable) {name}_bank <= {bank};"
        for n in range(column.banks):
            enable = f"(enable && {bank} == {n})" if column.banks > 1 else "enable"
            signals = {
                "clock": "clk",
                "address": _padded(f"address[{inner - 1}:0]", macro.address_bits - inner),
                "data": _padded(f"write_data[{low + taken - 1}:{low}]", macro.width - taken),
                "output": f"{name}_word{n}",
                "enable": enable,
                "write": f"({enable} && write)",
                "read": f"({enable} && !write)",
            }
            yield f"wire [{macro.width - 1}:0] {name}_word{n};"
            yield f"{macro.cell.name} {name}_macro{n} ("
            yield ",\n  ".join(_connections(macro, signals)) + ");"
        words = [f"{name}_word{n}[{taken - 1}:0]" for n in range(column.banks)]
        choices = [f"{name}_bank == {n} ? {word} :\n      " for n, word in enumerate(words[:-1])]
        yield f"assign read_data[{low + taken - 1}:{low}] = {''.join(choices)}{words[-1]};"
        low += taken


def _connections(macro: Macro, signals: dict[str, str]) -> Iterator[str]:
    for port, role in macro.roles.items():
        level = f"{{{len(macro.cell.ports[port])}{{1'b{role}}}}}"
        signal = "!" * role.startswith("!") + signals.get(role.lstrip("!"), level)
        yield f"    .{port}({signal})"


def _padded(signal: str, zeros: int) -> str:
    return f"{{{zeros}'d0, {signal}}}" if zeros else signal
