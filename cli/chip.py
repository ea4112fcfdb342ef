"""`spikeloom chip`: a project for an open flow that makes chips."""

import argparse

from . import options
from .output import print_json, print_line


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_network(parser)
    add = parser.add_argument
    flows = ("librelane", "tiny-tapeout")
    add("--for", dest="flow", required=True, choices=flows, help="the flow that takes the project")
    add("-o", "--output", required=True, metavar="DIR", help="the folder to write")
    options.add_architecture(parser)
    options.add_process(parser)
    outlines = "for librelane, the macros' LEF files (default: those beside their Liberty files)"
    add("--lef", action="append", metavar="FILE", help=outlines)
    add("--mhz", type=float, default=25, help="the clock that the flow is to meet (default: 25)")
    options.add_name(parser)


def run(args: argparse.Namespace) -> int:
    from .. import export_chip
    from ..core.system.process import shell_word

    settings = {x: getattr(args, x) for x in ("liberty", "lef", "macro_pins", "name", "mhz")}
    network, design = options.network(args), options.architecture(args)
    made = export_chip(network, args.output, args.flow, design, **settings)
    if args.json:
        facts = {"folder": args.output, "top": made.top, "files": made.files, "notes": made.notes}
        print_json(facts | made.figures)
        return 0
    print_line(f"Wrote {len(made.files)} files to {args.output}\n{made}")
    command = "librelane config.json" if args.flow == "librelane" else "make -C test"
    print_line(f"Go on with: cd {shell_word(args.output)} && {command}")
    return 0
