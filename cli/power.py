"""`spikeloom power`: a sample's energy, from the activity of a chip's own cells."""

import argparse

from . import options, workload
from .output import note, print_json, print_line


def add_arguments(parser: argparse.ArgumentParser) -> None:
    workload.add_arguments(parser)
    options.add_architecture(parser)
    options.add_process(parser, required=True)
    add = parser.add_argument
    placing = (
        "the process's LEF files or their folder: Coriolis then places the cells, and wires count"
    )
    add("--lef", action="append", metavar="FILE", help=placing)
    add("--no-clock-gating", action="store_true", help="clock every flip-flop in every cycle")
    add("--mhz", type=float, default=100, help="the clock, for power and leakage (default: 100)")
    kept = "write the netlist there, with its activity as SAIF and a picture of any placement"
    add("-o", "--output", metavar="DIR", help=kept)


def run(args: argparse.Namespace) -> int:
    from .. import estimate_power

    settings = {name: getattr(args, name) for name in ("lef", "macro_pins", "mhz", "output")}
    settings |= workload.given(args) | {"clock_gating": not args.no_clock_gating}
    design = options.architecture(args)
    found = estimate_power(args.network, args.liberty, args.data, design, **settings)
    if args.json:
        print_json(found.summary())
    else:
        workload.print_heading(found.work)
        print_line(f"\n{found}")
        if args.output:
            print_line(f"\nThe netlist and its activity are in {args.output}")
    if found.mismatches:
        note(f"First mismatch: {found.figures['first_mismatch']}")
    return 1 if found.mismatches else 0
