"""`spikeloom energy`: an estimate from the simulator's activity counts."""

import argparse

from . import options, workload
from .output import print_json, print_line


def add_arguments(parser: argparse.ArgumentParser) -> None:
    workload.add_arguments(parser)
    options.add_architecture(parser)
    parser.add_argument(
        "--technology",
        metavar="FILE",
        help="ihp-130nm, or a TOML file with the energy of each kind of event (default: 28nm)",
    )


def run(args: argparse.Namespace) -> int:
    from .. import estimate_energy

    settings = workload.given(args) | {"technology": args.technology}
    found = estimate_energy(args.network, args.data, options.architecture(args), **settings)
    if args.json:
        facts = {"estimated_nj": found.nanojoules, "events": found.events}
        print_json(found.evaluation.summary() | {"technology": found.technology} | facts)
        return 0
    workload.print_heading(found.evaluation.work)
    print_line(f"Technology: {found.technology}\n{found}")
    return 0
