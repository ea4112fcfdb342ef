"""`spikeloom verilog`: the accelerator as a folder of Verilog."""

import argparse

from . import options
from .output import print_json, print_line, print_table


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_network(parser)
    parser.add_argument("-o", "--output", required=True, metavar="DIR", help="the folder to write")
    options.add_architecture(parser)
    parser.add_argument(
        "--axi",
        type=options.positive,
        metavar="BITS",
        help="add the AXI wrapper, the IP core and its C driver, with an input stream BITS wide",
    )
    parser.add_argument(
        "--events",
        action="store_true",
        help="make that stream carry events, with one spike's address in each transfer",
    )
    options.add_name(parser)


def run(args: argparse.Namespace) -> int:
    from .. import export_verilog
    from .._terminal import working
    from ..core.system.process import shell_word
    from ..rtl.naming import check_prefix

    name, network = check_prefix(args.name), options.network(args)
    with working("Writing Verilog"):
        files = export_verilog(
            network,
            args.output,
            options.architecture(args),
            axi_bits=args.axi,
            events=args.events,
            name=name,
        )
    top = f"{name}_axi" if args.axi else f"{name}_top"
    if args.json:
        print_json({"folder": args.output, "top": top, "files": files})
        return 0
    rows = [
        (f"{top}.v", f"the design; its top module is {top}"),
        (f"{name}_memories.v", "the storage primitives"),
        ("weights/", "a $readmemh file for each memory"),
        ("ports.md, manifest.json", "the ports, the load addresses and checksums"),
        (f"{name}_timing.sdc", "timing constraints"),
        (f"{name}_tb.v, vectors/", "a self-checking testbench"),
        (f"{name}_core.core", "all that for FuseSoC"),
    ]
    if args.axi:
        rows += [
            (f"{name}_ip.v, *.mem", f"a top for Vivado and Quartus, {name}_ip, and its weights"),
            (f"{name}_ip_hw.tcl", "that top as a component of Platform Designer"),
            ("driver/", "its driver, encoders and weights in C"),
        ]
    print_line(f"Wrote {len(files)} files to {args.output}:")
    print_table([(f"  {file}", meaning) for file, meaning in rows])
    command = f"iverilog -g2005 -s {name}_tb -o tb.vvp *.v && vvp tb.vvp"
    print_line(f"Check it with: cd {shell_word(args.output)} && {command}")
    return 0
