"""`spikeloom run`: classify a data set on a board."""

import argparse
from dataclasses import asdict

from . import workload
from .output import note, print_json, print_table, progress, working


def add_arguments(parser: argparse.ArgumentParser) -> None:
    workload.add_arguments(parser)
    add = parser.add_argument
    add("--port", required=True, help="a serial port such as /dev/ttyUSB1, or virtual")
    workload.add_predictions(parser)
    add("--timeout", type=float, metavar="S", help="seconds to wait for a reply (default: 1)")
    add("--lean", action="store_true", help="give the virtual board the lean design")


def run(args: argparse.Namespace) -> int:
    from ..board import Driver
    from ..board.protocol import BAUD
    from ..sim.job import check_source

    work = workload.load_workload(args)
    check_source(work.network, work.spikes)
    with working("Testing the board"):
        driver = Driver(work.network, args.port, timeout=args.timeout, lean=args.lean)
    with driver, progress("Classifying", len(work.dataset)) as advance:
        outcome = driver.classify(work.spikes, advance)
    work.write_predictions(args.predictions, outcome.head_predictions)
    samples = len(work.dataset)
    summary = work.summary(outcome.head_predictions) | {
        "port": args.port,
        "clock_mhz": driver.identity.clock_hz / 1e6,
        "cycles": outcome.cycles,
        "cycles_per_step": outcome.cycles / work.total_steps,
        "latency_cycles": outcome.cycles / samples,
        "busy_cycles": outcome.busy,
        "mismatches": outcome.mismatches,
        "first_mismatch": outcome.first_mismatch and asdict(outcome.first_mismatch),
        "retries": outcome.retries,
        "link_bytes_per_sample": outcome.link_bytes / samples,
        "sim_seconds": outcome.seconds,
    }
    if args.json:
        print_json(summary)
    else:
        place = "a virtual board" if args.port == "virtual" else args.port
        wire = summary["link_bytes_per_sample"]
        work.print_heading(f", on {place}")
        print_table(
            [
                *work.answer_rows(outcome.head_predictions),
                ("accuracy", workload.accuracy_text(summary)),
                ("mismatches with golden", outcome.mismatches),
                (
                    "core",
                    "{latency_cycles:,.1f} cycles a sample at {clock_mhz:g} MHz".format_map(
                        summary
                    ),
                ),
                (
                    "link",
                    f"{wire:,.1f} bytes a sample: at most {BAUD / 10 / wire:,.0f} samples/s",
                ),
                ("retries", outcome.retries),
                ("time", f"{outcome.seconds:.2f} s"),
            ]
        )
    if outcome.mismatches:
        note(f"First mismatch: {outcome.first_mismatch}")
    return 1 if outcome.mismatches else 0
