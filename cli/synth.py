"""`spikeloom synth`: area by block."""

import argparse
from typing import Any

from . import options
from .output import print_json, print_line, print_table


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_network(parser)
    add = parser.add_argument
    add(
        "--target",
        choices=("ecp5", "ice40", "ice40hx", "gowin", "gw2a", "xilinx", "asic"),
        help="the family of FPGAs, or asic for standard cells (default: the board's, or ecp5)",
    )
    options.add_architecture(parser)
    options.add_process(parser)
    sram = "for asic, the µm² of one bit of SRAM (default: 25.6, OpenRAM in SkyWater 130 nm)"
    add("--sram-area", type=float, metavar="UM2", help=sram)


def run(args: argparse.Namespace) -> int:
    from .. import synthesise

    if args.target is None and args.board:
        from ..board.planning import find_board

        args.target = find_board(args.board).device.family
    args.target = args.target or "ecp5"
    cells = {"liberty": args.liberty, "sram_area": args.sram_area, "macro_pins": args.macro_pins}
    size = synthesise(options.network(args), args.target, options.architecture(args), **cells)
    area, shape = size.area, size.shape
    if args.json:
        found = {"blocks": area.blocks, "cells": area.cells, "logs": str(area.folder)}
        print_json({"target": args.target} | found | size.figures)
        return 0
    print_line(f"{args.network} on {args.target}, after synthesis and before placement\n{size}")
    if size.figures:
        print_line()
        _print_asic(
            size.figures, quote_paper=shape.inputs in (784, 1156) and len(shape.layers) == 3
        )
    print_line(f"The script and log are in {area.folder}")
    return 0


def _print_asic(facts: dict[str, Any], *, quote_paper: bool) -> None:
    gating = "{clock_gates:,} gates, for {gated_share:.1%} of {flip_flops:,} flip-flops"
    if not facts["clock_gates"]:
        gating = "none: the library has no integrated clock-gating cell"
    rows = [("clock gating", gating), ("SRAM, not in the table", "{sram_bits:,} bits")]
    if "logic_mm2" in facts:
        path = "{critical_path_ns:.2f} ns between flip-flops, estimated without wires or SRAM"
        rows += [
            ("logic", "{logic_mm2:.3f} mm² of cells"),
            ("memory", "{sram_mm2:.3f} mm², estimated at {sram_um2_per_bit:g} µm² a bit"),
            (
                "longest path",
                path
                if facts["critical_path_ns"]
                else "needs a library with delays, and OpenSTA: sudo apt install opensta",
            ),
        ]
        rows += [(f"  {name}", f"{count:,}") for name, count in facts.get("macros", {}).items()]
        if quote_paper:
            paper = "0.79 mm² of logic and 0.86 mm² of memory, in 28 nm and after layout"
            rows.append(("the paper (quoted)", f"{paper}; not comparable across processes"))
    print_table((name, text.format_map(facts)) for name, text in rows)
