"""`spikeloom verilog`: the accelerator as a folder of Verilog."""

import argparse
import shlex

from . import options
from .output import print_json, print_line, print_table, working


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_network(parser)
    parser.add_argument("-o", "--output", required=True, metavar="DIR", help="the folder to write")
    options.add_architecture(parser)
    parser.add_argument(
        "--axi",
        type=options.positive,
        metavar="BITS",
        help="add the wrapper spikeloom_axi, whose input stream is BITS wide",
    )


def run(args: argparse.Namespace) -> int:
    from ..sim.testbench import export_verilog

    network = options.network(args)
    with working("Writing Verilog"):
        files = export_verilog(network, args.output, options.architecture(args), axi_bits=args.axi)
    top = "spikeloom_axi" if args.axi else "spikeloom_top"
    if args.json:
        print_json({"folder": args.output, "top": top, "files": files})
        return 0
    print_line(f"Wrote {len(files)} files to {args.output}:")
    print_table(
        [
            (f"  {top}.v", f"the design; its top module is {top}"),
            ("  spikeloom_memories.v", "the storage primitives"),
            ("  weights/", "a $readmemh file for each memory"),
            ("  ports.md, manifest.json", "the ports, the load addresses and checksums"),
            ("  spikeloom_tb.v, vectors/", "a self-checking testbench"),
        ]
    )
    command = "iverilog -g2005 -s spikeloom_tb -o tb.vvp *.v && vvp tb.vvp"
    print_line(f"Check it with: cd {shlex.quote(args.output)} && {command}")
    return 0
